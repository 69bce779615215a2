"""Loads an index's new and changed documents into a collection, and keeps its place in Redis."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import msgspec

from noisyrank import InputError
from noisyrank_connectors._backfill import Collection, IndexFields, index_table, load_table
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._evidence import Columns
from noisyrank_connectors._store import catalog_key, translated_errors
from noisyrank_connectors._sync.changes import Position, ShardChanges
from noisyrank_connectors._sync.shards import Shard, find_shards
from noisyrank_connectors._tables import Chunk

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_SECONDS_PER_SHARD = 2
"""A shard with a backlog gives way after this long, so that the others are not kept waiting."""


@dataclass
class Progress:
    loaded: int = 0
    rejected: int = 0
    unavailable_shards: int = 0
    has_backlog: bool = False


@dataclass(frozen=True)
class Follower:
    client: "OpenSearch"
    index: str
    collection: Collection
    columns: Columns
    fields: IndexFields
    on_bad_document: Callable[[str], None]
    """Is told what is wrong, and where. The document keeps the probabilities that it had."""

    @translated_errors()
    def poll(self) -> Progress:
        """Visit every shard once. A position is stored only after its documents have been."""
        shards, progress = find_shards(self.client, self.index), Progress()
        if not (live := self.collection._catalog.live()):
            self._load_everything(shards, progress)
            live = self.collection._require_live()
        positions = _Positions(self.collection, live.token, self._source)
        stored = positions.read(shards)
        is_first_run = all(position.primary is None for position in stored)
        for shard, position in zip(shards, stored, strict=True):
            if shard.node is None:
                progress.unavailable_shards += 1
                continue
            deadline = time.monotonic() + _SECONDS_PER_SHARD
            for hits, reached in self._changes(shard).after(position):
                self._load(hits, progress, strict=is_first_run)
                positions.write(shard, reached)
                if hits and time.monotonic() > deadline:
                    progress.has_backlog = True
                    break
        return progress

    @property
    def _source(self) -> str:
        """Positions hold only for one name, read in one way."""
        return f"{zlib.crc32(repr((self.index, self.columns, self.fields)).encode()):08x}"

    def _changes(self, shard: Shard) -> ShardChanges:
        return ShardChanges(self.client, shard, self.fields.source_fields)

    def _load_everything(self, shards: list[Shard], progress: Progress) -> None:
        """A collection that Redis lacks gets a full load, so that no search sees half of it."""
        ends = [(shard, self._changes(shard).near_the_end()) for shard in shards if shard.node]
        with index_table(self.client, self.index, self.fields) as table:
            reader = self.columns.reader(table)
            summary = load_table(self.collection, table, reader, self._report)
        positions = _Positions(self.collection, self.collection._require_live().token, self._source)
        # The last writes are read again, since some may not have been searchable yet.
        for shard, position in ends:
            for hits, reached in self._changes(shard).after(position):
                replace(self, on_bad_document=lambda _: None)._load(hits, Progress())
                positions.write(shard, reached)
        progress.loaded, progress.rejected = summary.documents, summary.rejected

    def _load(
        self, hits: list[dict[str, Any]], progress: Progress, *, strict: bool = False
    ) -> None:
        """An error that refuses a whole page is the flags' fault if they are new, which `strict`
        says. Otherwise some document is at fault, and it must not hold up the others."""
        if not hits:
            return
        table = self.fields.page_table(hits, self.index)
        try:
            reader = self.columns.reader(table)
            batches = [(chunk, reader.batch(chunk)) for chunk in table]
        except InputError as error:
            if strict:
                raise
            if len(hits) == 1:
                self.on_bad_document(str(error))
                progress.rejected += 1
            else:
                self._load(hits[: len(hits) // 2], progress)
                self._load(hits[len(hits) // 2 :], progress)
            return
        for chunk, batch in batches:
            self.collection._upsert(reader.schema, batch)
            self._report(chunk)
            progress.loaded += len(batch.ids)
            progress.rejected += len(chunk.problems)

    def _report(self, chunk: Chunk) -> None:
        for row, problem in sorted(chunk.problems.items()):
            self.on_bad_document(f"{chunk.table.place(chunk.lines[row])}: {problem}")


class _Positions:
    """One hash for the collection, with a field for each shard.

    A position belongs to one generation. After a backfill or a rollback, what is live may be older
    than the position, so the index is read again from the start.
    """

    def __init__(self, collection: Collection, generation: str, source: str) -> None:
        self._redis, self._key = collection._client, catalog_key(collection.name, "positions")
        self._generation, self._prefix = generation, f"{generation} {source} "

    def read(self, shards: list[Shard]) -> list[Position]:
        """Also forget those of other generations, and of shards that are gone."""
        stored = {name.decode(): text for name, text in self._redis.hgetall(self._key).items()}
        names = list(map(self._field, shards))
        for name in stored.keys() - names:
            if name.startswith(self._prefix) or not name.startswith(self._generation):
                self._redis.hdel(self._key, name)
        return [_decoded(stored[name]) if name in stored else Position() for name in names]

    def write(self, shard: Shard, position: Position) -> None:
        self._redis.hset(self._key, self._field(shard), msgspec.json.encode(position))

    def _field(self, shard: Shard) -> str:
        return f"{self._prefix}{shard.index.uuid} {shard.number}"


def _decoded(stored: bytes) -> Position:
    try:
        position = msgspec.json.decode(stored, type=Position)
    except msgspec.DecodeError:
        return Position()  # Reading the shard again is always safe.
    if position.version != 1:
        raise StoreError(
            f"the follower's position has version {position.version}: upgrade noisyrank"
        )
    return position
