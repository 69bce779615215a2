"""Loading and looking after one collection in Redis."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Self

import msgspec
import numpy as np

from noisyrank import InputError
from noisyrank_connectors._base import StoreError, check_collection
from noisyrank_connectors._evidence import batches_of
from noisyrank_connectors._store import (
    Batch,
    Catalog,
    Document,
    Generation,
    Insertion,
    RedisStore,
    Schema,
    Shards,
    connect,
    disconnect,
    encode_ids,
    is_cluster,
    record_write,
    translated_errors,
)

_CLUSTER_SHARDS = 8
_MEAN_SAMPLE = 50_000  # The standard error of a share is then at most 0.0023.
_MUCH_SMALLER = 0.5


@dataclass(frozen=True)
class GenerationInfo:
    generation: Generation
    state: Literal["live", "kept", "unfinished"]
    documents: int | None
    """None if part of the generation is missing from Redis."""


class Collection:
    """One collection's generations in Redis.

    A full load is `begin`, any number of `write`s from any number of machines, and `commit`.
    Records are mappings such as `{"id": "7", "gender": {"woman": 0.9, "man": 0.1}}`.
    """

    def __init__(self, url: str, name: str, *, timeout: float = 30.0) -> None:
        self.name = check_collection(name)
        self._reader = RedisStore(url, timeout=timeout)
        with translated_errors():
            self._client = connect(url, timeout)
        self._catalog = Catalog(self._client, name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.close()
        disconnect(self._client)

    @translated_errors()
    def begin(
        self, groups: Mapping[str, Iterable[str]], *, shards: int | None = None, source: str = ""
    ) -> Generation:
        """Open a new generation, which searches do not see until it is committed.

        A lookup sends a command to each of its `shards` keys: by default 1, or in a cluster 8.
        """
        if shards is None:
            shards = _CLUSTER_SHARDS if is_cluster(self._client) else 1
        if not 1 <= shards <= 1024:
            raise InputError(f"shards is {shards}, but must lie between 1 and 1024")
        generation = Generation(
            collection=self.name,
            groups=dict(Schema.of(groups).groups),
            number=self._catalog.next_number(),
            token=secrets.token_hex(8),
            shards=shards,
            source=source,
            begun=_now(),
        )
        self._catalog.add(generation)
        self._shards(generation).create()
        return generation

    def write(self, generation: Generation, records: Iterable[Mapping[str, Any]]) -> None:
        """Add records to an open generation. Writing the same ones again is harmless."""
        for batch in batches_of(records, generation.schema):
            for row in self._insertion(generation, batch)()[1]:
                raise InputError(f"id {batch.ids[row]!r} was already given other probabilities")

    @translated_errors()
    def commit(
        self, generation: Generation, *, force: bool = False, expected: int | None = None
    ) -> int:
        """Switch searches to a generation at once, and return its size.

        Unless forced, an empty one is refused, as is one under half the size of the live one, or
        without all of its groups.
        One with fewer than `expected` documents always is. The generation it replaces is kept for
        `rollback`, and older ones are removed.
        """
        shards, live = self._shards(generation), self._catalog.live()
        size = shards.count()
        if live and not force:
            check_groups(generation.schema, live)
        if size is not None and expected is not None and size + shards.pinned() < expected:
            raise StoreError(f"the load holds {size:,} documents of the {expected:,} expected")
        if size is not None and not force:
            _check_size(size, (self._shards(live).count() or 0) if live else 0)
        shards.seal()
        done = msgspec.structs.replace(generation, committed=_now(), mean=self._mean(generation))
        while True:
            if live and live.token == generation.token:
                return size or 0
            if (live and live.number > generation.number) or not self._listed(generation):
                raise StoreError(f"generation {generation.number} was overtaken by a later load")
            if self._catalog.switch(live, done):
                break
            live = self._catalog.live()
        older = (g for g in self._catalog.generations() if g.number < generation.number)
        self._remove(g for g in older if g != live)
        return size or 0

    @translated_errors()
    def abort(self, generation: Generation) -> None:
        """Remove a generation that is not live."""
        self._remove([generation])

    def upsert(self, records: Iterable[Mapping[str, Any]]) -> int:
        """Add or replace whole documents, in the live generation and in any load under way."""
        schema = self._require_live().schema
        return sum(self._upsert(schema, batch) for batch in batches_of(records, schema))

    @translated_errors()
    def delete(self, ids: Iterable[str]) -> int:
        """Erase documents from every generation, and return how many copies there were."""
        self._catalog.repair()
        everywhere = self._catalog.generations() + self._catalog.generations(condemned=True)
        encoded = encode_ids([ids] if isinstance(ids, str) else list(ids))
        if copies := sum(self._shards(generation).erase(encoded) for generation in everywhere):
            record_write(self._client, self.name)
        return copies

    def get(self, document_id: str) -> Document | None:
        """A document's live probabilities, or None if it is unknown."""
        found = self._reader.lookup(self.name, [document_id]) if document_id else None
        return (found.schema.document(found.values[0]) or None) if found else None

    def export(self) -> Iterator[dict[str, Any]]:
        """Every live document, as a record that `write` takes."""
        live = self._require_live()
        schema = live.schema
        with translated_errors():
            for page in self._shards(live).scan():
                for name, row in zip(page, schema.decode(list(page.values())), strict=True):
                    yield {"id": name.decode(), **schema.document(row)}

    @translated_errors()
    def info(self) -> list[GenerationInfo]:
        """Every generation, oldest first."""
        live = self._catalog.live()
        return [
            GenerationInfo(
                g,
                "live" if g == live else "kept" if g.committed else "unfinished",
                self._shards(g).count(),
            )
            for g in self._catalog.generations()
        ]

    @translated_errors()
    def rollback(self, to: int | None = None) -> Generation:
        """Switch back to the last kept generation before the live one, or to number `to`."""
        live = self._require_live()
        kept = [
            entry.generation
            for entry in self.info()
            if entry.state == "kept" and entry.documents is not None
        ]
        choices = [g for g in kept if (g.number < live.number if to is None else g.number == to)]
        if not choices:
            numbers = ", ".join(str(g.number) for g in kept) or "none"
            raise StoreError(f"{self.name} has no such generation to go back to (kept: {numbers})")
        if not self._catalog.switch(live, choices[-1]):
            raise StoreError(f"{self.name} changed during the rollback: look at it, and try again")
        return choices[-1]

    @translated_errors()
    def prune(self, *, keep: int = 0, unfinished: bool = False) -> list[int]:
        """Remove all but the newest `keep` kept generations, and on request unfinished loads."""
        newest_first = self.info()[::-1]
        doomed = [entry for entry in newest_first if entry.state == "kept"][keep:]
        doomed += [entry for entry in newest_first if unfinished and entry.state == "unfinished"]
        return self._remove(entry.generation for entry in doomed)

    def _insertion(self, generation: Generation, batch: Batch) -> Insertion:
        records = generation.schema.encode(batch.values)
        return self._shards(generation).insertion(encode_ids(batch.ids), records)

    @translated_errors()
    def _upsert(self, schema: Schema, batch: Batch) -> int:
        """Set the attributes of `schema`, and keep a document's others."""
        ids, done = encode_ids(batch.ids), set[int]()
        # A load may begin or be committed while we write, so repeat until none has been missed.
        while True:
            live = self._require_live()
            open_loads = (g for g in self._catalog.generations() if not g.committed)
            targets = [g for g in (live, *open_loads) if g.number not in done]
            if not targets:
                record_write(self._client, self.name)
                return len(ids)
            for generation in targets:
                values, replaced = _rearranged(batch, schema, generation, strict=generation == live)
                self._shards(generation).upsert(ids, generation.schema.encode(values), replaced)
                done.add(generation.number)

    @translated_errors()
    def _renew_mean(self, least_change: float = 0) -> None:
        """Bring the live generation's mean up to date, if some group's has moved by more."""
        live = self._require_live()
        mean = self._mean(live)
        if np.abs(np.subtract(mean, live.mean)).max() > least_change:
            self._catalog.switch(live, msgspec.structs.replace(live, mean=mean))

    @translated_errors()
    def _require_live(self) -> Generation:
        if live := self._catalog.live():
            return live
        raise StoreError(f"{self.name} has no live generation: run a backfill first")

    def _listed(self, generation: Generation) -> bool:
        return any(g.token == generation.token for g in self._catalog.generations())

    def _shards(self, generation: Generation) -> Shards:
        if generation.collection != self.name:
            raise InputError(f"that generation belongs to {generation.collection}, not {self.name}")
        return Shards(self._client, generation)

    def _mean(self, generation: Generation) -> tuple[float, ...]:
        sample: dict[bytes, bytes] = {}
        for page in self._shards(generation).scan():
            sample |= page
            if len(sample) >= _MEAN_SAMPLE:
                break
        schema = generation.schema
        return tuple(schema.mean(schema.decode(list(sample.values()))))

    def _remove(self, generations: Iterable[Generation]) -> list[int]:
        removed = [
            g.number for g in generations if self._listed(g) and self._catalog.mark_for_removal(g)
        ]
        for generation in self._catalog.generations(condemned=True):
            self._shards(generation).drop()
            self._catalog.forget(generation)
        return sorted(removed)


def _rearranged(
    batch: Batch, schema: Schema, generation: Generation, *, strict: bool
) -> tuple[Any, list[bool]]:
    """The batch's values in a generation's columns, and which of those columns it gives."""
    target = generation.schema
    values = np.full((len(batch.ids), len(target.columns)), np.nan)
    given = [False] * len(target.columns)
    for name, groups in schema.groups.items():
        if set(groups) == set(target.groups.get(name, ())):
            for column in (f"{name}:{group}" for group in groups):
                at = target.columns.index(column)
                values[:, at], given[at] = batch.values[:, schema.columns.index(column)], True
        elif strict:
            raise InputError(
                f"the groups of {name} ({', '.join(groups)}) are not those stored: "
                f"{', '.join(target.columns)}. Changing groups takes a full backfill"
            )
    return values, given


def check_groups(schema: Schema, live: Generation) -> None:
    if lacking := [column for column in live.schema.columns if column not in schema.columns]:
        raise StoreError(
            f"the load lacks {', '.join(lacking)}, which the live generation has, so it was not "
            "switched on: policies that name it would fall back. If that is right, use --force"
        )


def _check_size(size: int, live_size: int) -> None:
    if size == 0 or size < _MUCH_SMALLER * live_size:
        raise StoreError(
            f"the load holds {size:,} documents and the live generation {live_size:,}, so it was "
            "not switched on. If that is right, force it (--force)"
        )


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
