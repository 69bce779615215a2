"""Where a follower has got to, and in what. contributing/formats.md gives the format."""

import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import Generation, catalog_key
from noisyrank_connectors._store.lease import Lease
from noisyrank_connectors._store.lua import script
from noisyrank_connectors._store.shards import Fenced

_HEADER, _REPAIR = "", "repair"


class Position(msgspec.Struct, frozen=True):
    """How far one shard of an index has been read."""

    primary: str | None = None
    term: int = 0
    """The highest primary term that any of its documents has shown."""
    highest: int = -1
    gaps: list[int] = []
    checksum: tuple[float, float] | None = None
    """The count and the sum of the recent numbers. While they stay the same, nothing is new."""


class Following(msgspec.Struct, kw_only=True):
    """What a follower made the live generation from, and what has happened to it since."""

    version: int = 2
    generation: str
    indices: dict[str, dict[str, Any]]
    """For each index's uuid, everything whose change would make it another source."""
    fields: list[str] = []
    """Those that the login could see, of the ones that are read."""
    writes: list[int] = []
    """The follower's count of its writes to each of the generation's shards."""
    needs_repair: bool = False
    cleared: int = 0
    """How many documents have lost an attribute since the generation was loaded."""
    known_before: tuple[float, dict[str, float]] | None = None
    """When clearing last led to a load, and how many had each attribute before it."""


class _Stored(msgspec.Struct):
    position: Position
    gaps: bytes
    """One bit for each number below `highest`, deflated."""


class Positions:
    def __init__(self, client: Client, collection: str, lease: Lease) -> None:
        self._client, self._collection, self._lease = client, collection, lease
        self._key = catalog_key(collection, "positions")

    @translated_errors()
    def read(self) -> tuple[Following | None, dict[str, Position]]:
        """The positions are by `UUID SHARD`. If anything is damaged, there are none."""
        stored = {name.decode(): text for name, text in self._client.hgetall(self._key).items()}
        if _HEADER not in stored:
            return None, {}
        try:
            _check_version(stored[_HEADER], 2)
            following = msgspec.json.decode(stored.pop(_HEADER), type=Following)
            return following, {
                name: _unpacked(text) for name, text in stored.items() if name.count(" ") == 1
            }
        except (msgspec.DecodeError, zlib.error):
            return None, {}

    @translated_errors()
    def read_first_format(self, live: Generation) -> dict[str, Position]:
        """Positions of version 1, which do not say what the generation was made from."""
        found = {}
        for name, text in self._client.hgetall(self._key).items():
            parts = name.decode().split(" ")
            if len(parts) == 4 and parts[0] == live.token:
                try:
                    _check_version(text, 1)
                    found[" ".join(parts[2:])] = msgspec.json.decode(text, type=Position)
                except msgspec.DecodeError:
                    return {}
        return found

    @translated_errors()
    def save(
        self, following: Following, positions: Mapping[str, Position], *, afresh: bool = False
    ) -> None:
        """Only the lease's holder may. Unless `afresh`, the other shards' positions stay."""
        fields = [part for name, each in positions.items() for part in (name, _packed(each))]
        mode = "afresh" if afresh else "update"
        arguments = self._lease.holder, mode, _HEADER, msgspec.json.encode(following), *fields
        other = self._client.eval(
            script("save_positions"), 2, self._lease.key, self._key, *arguments
        )
        if other:
            raise self._lease.held_by(other)
        if other is not None:
            raise Fenced("the follower's lease or its positions have gone from Redis")

    @translated_errors()
    def call_for_repair(self) -> None:
        call_for_repair(self._client, self._collection)

    @translated_errors()
    def is_repair_called_for(self) -> bool:
        return bool(self._client.hexists(self._key, _REPAIR))

    @translated_errors()
    def answer_call(self) -> None:
        self._client.hdel(self._key, _REPAIR)

    @translated_errors()
    def exist(self) -> bool:
        """A rollback removes them."""
        return bool(self._client.hexists(self._key, _HEADER))


def call_for_repair(client: Client, collection: str) -> None:
    """Have the next sync compare every document. Anybody may, lease or not."""
    client.hset(catalog_key(collection, "positions"), _REPAIR, 1)


class _Versioned(msgspec.Struct):
    version: int = 1


def _check_version(stored: bytes, known: int) -> None:
    if (version := msgspec.json.decode(stored, type=_Versioned).version) > known:
        raise StoreError(f"the follower's position has version {version}: upgrade noisyrank")


def _packed(position: Position) -> bytes:
    is_gap = np.bincount(position.highest - np.array(position.gaps, dtype=np.int64)) > 0
    gaps = zlib.compress(np.packbits(is_gap).tobytes(), level=1)
    return msgspec.json.encode(_Stored(replace(position, gaps=[]), gaps))


def _unpacked(text: bytes) -> Position:
    stored = msgspec.json.decode(text, type=_Stored)
    below = np.flatnonzero(np.unpackbits(np.frombuffer(zlib.decompress(stored.gaps), np.uint8)))
    return replace(stored.position, gaps=(stored.position.highest - below[::-1]).tolist())
