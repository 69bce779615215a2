"""A generation's manifest, and the Redis keys that hold it."""

import zlib
from typing import NamedTuple

import msgspec
import numpy as np

from noisyrank._arrays import Indices
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.schema import Schema

FORMAT = 3
MARKER = b""
"""The field, never a document's id, whose presence shows that a shard is still there."""


class ShardKeys(NamedTuple):
    records: str
    words: str
    """What the shard's people have said."""
    news: str
    """Those of them who have said something that the register lacks."""
    pins: str
    """What was upserted or deleted during the load, which the load must not overwrite."""


class Generation(msgspec.Struct, frozen=True, kw_only=True):
    """One full load of a collection. It pickles, so it can be handed to writers elsewhere."""

    format: int = FORMAT
    collection: str
    number: int
    token: str
    """Tells this load from one of the same number begun before Redis lost its data."""
    groups: dict[str, tuple[str, ...]]
    shards: int
    source: str = ""
    """A fingerprint of the input. Only the same input may resume a load."""
    begun: str
    committed: str | None = None
    mean: tuple[float, ...] = ()
    stamp: int = 0
    """The time, in the register, of the answers that its load reads."""
    keyed_by_index: bool = False
    """Whether its keys are known to be `index/id`."""

    @property
    def schema(self) -> Schema:
        return Schema(self.groups)

    def shard_key(self, shard: int) -> str:
        return f"noisyrank:{{{self.collection}:{self.number}:{shard}}}"

    def keys(self, shard: int) -> ShardKeys:
        records = self.shard_key(shard)
        return ShardKeys(records, f"{records}:words", f"{records}:news", f"{records}:pins")

    def shard_of(self, key: str) -> int:
        return zlib.crc32(key.encode()) % self.shards

    def split(self, ids: list[bytes]) -> tuple[Indices, list[tuple[int, slice]]]:
        """An order that sorts `ids` by shard, and each occupied shard's stretch of that order."""
        if self.shards == 1:
            return np.arange(len(ids)), [(0, slice(0, len(ids)))]
        shards = np.fromiter(map(zlib.crc32, ids), np.uint32, len(ids)) % self.shards
        order = np.argsort(shards.astype(np.uint16), kind="stable")
        stops = np.cumsum(np.bincount(shards)).tolist()
        spans = zip([0, *stops], stops, strict=False)
        return order, [(shard, slice(a, b)) for shard, (a, b) in enumerate(spans) if b > a]


class _Versioned(msgspec.Struct):
    format: int


def read_manifest(stored: bytes) -> Generation:
    try:
        version = msgspec.json.decode(stored, type=_Versioned).format
        if not 1 <= version <= FORMAT:
            raise StoreError(f"the store has format {version}: upgrade noisyrank to read it")
        return msgspec.json.decode(stored, type=Generation)
    except msgspec.DecodeError:
        raise StoreError("a stored manifest is damaged: run the backfill again") from None


def catalog_key(collection: str, part: str) -> str:
    """One of a collection's own keys, such as its `live` manifest. They are all in one slot."""
    return f"noisyrank:{{{collection}}}:{part}"
