"""Reads and writes single documents, in every generation that they concern."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from noisyrank import InputError
from noisyrank_connectors._store.answers import Answers
from noisyrank_connectors._store.batch import Batch, encode_ids, fits
from noisyrank_connectors._store.catalog import Catalog
from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.register import Register
from noisyrank_connectors._store.rows import as_rows
from noisyrank_connectors._store.schema import Origin, Schema
from noisyrank_connectors._store.shards import Fence, Fenced, Shards
from noisyrank_connectors._store.status import record_write
from noisyrank_connectors._store.watchlist import Watchlist

_SAMPLE = 50_000  # The standard error of a share is then at most 0.0023.
_MISSING, _DIFFERENT, _CLEARED, _LEFT_OUT = 1, 2, 3, 4
_LAST_MOMENT = 2**53


@dataclass(frozen=True)
class Comparison:
    """What upserting each row of a batch would do to the live generation."""

    changes: NDArray[np.uint8]

    @property
    def missing(self) -> list[int]:
        return self._rows(_MISSING)

    @property
    def different(self) -> list[int]:
        return self._rows(_DIFFERENT, _CLEARED)

    @property
    def cleared(self) -> list[int]:
        return self._rows(_CLEARED)

    @property
    def erased(self) -> list[int]:
        """The rows of people who have been erased. They are right to be missing."""
        return self._rows(_LEFT_OUT)

    def _rows(self, *kinds: int) -> list[int]:
        return np.flatnonzero(np.isin(self.changes, kinds)).tolist()


class Documents:
    def __init__(self, client: Client, collection: str, register: Register) -> None:
        self._client, self._collection = client, collection
        self.catalog = Catalog(client, collection)
        self.answers = Answers(client, collection, register)
        self.bad = Watchlist(client, collection, "bad")
        self.repeated = Watchlist(client, collection, "repeated")
        self.fence: Fence | None = None
        """A follower sets this, and its writes to that generation are then fenced."""

    def shards(self, generation: Generation) -> Shards:
        if generation.collection != self._collection:
            raise InputError(
                f"that generation belongs to {generation.collection}, not {self._collection}"
            )
        return Shards(self._client, generation, self.fence)

    @translated_errors()
    def live(self) -> Generation | None:
        return self.catalog.live()

    @translated_errors()
    def require_live(self) -> Generation:
        return self.catalog.require_live()

    @translated_errors()
    def generations(self) -> list[Generation]:
        return self.catalog.generations()

    @translated_errors()
    def count(self, generation: Generation) -> int | None:
        """None if part of the generation is missing from Redis."""
        return self.shards(generation).count()

    def scan(self, generation: Generation, *, strict: bool = False) -> Iterator[Batch]:
        """A damaged record is an error if `strict`, and is otherwise left out."""
        decode = Batch.decoded if strict else Batch.sound
        with translated_errors():
            for page in self.shards(generation).scan():
                yield decode(generation.schema, page)

    @translated_errors()
    def read(self, generation: Generation, ids: Sequence[str]) -> Batch:
        """Those of the documents that it has."""
        return Batch.sound(generation.schema, self.shards(generation).read(encode_ids(ids)))

    def keys(self, generation: Generation) -> Iterator[str]:
        with translated_errors():
            for page in self.shards(generation).scan():
                yield from map(bytes.decode, page)

    @translated_errors()
    def sample(self, generation: Generation) -> Batch:
        """Some documents at random."""
        found: dict[bytes, bytes] = {}
        for page in self.shards(generation).scan():
            found |= page
            if len(found) >= _SAMPLE:
                break
        return Batch.sound(generation.schema, found)

    @translated_errors()
    def upsert(self, schema: Schema, batch: Batch) -> int:
        """Set the attributes of `schema` and keep a document's others. Return how many were set."""
        _check_fits(schema, self.catalog.require_live())
        return self._write_everywhere(schema, batch, adds=True)

    @translated_errors()
    def hear(self, schema: Schema, batch: Batch) -> None:
        """Store only what people say in a batch, and leave all else as it is."""
        if batch.ids and batch.sayings:
            self._write_everywhere(schema, batch, adds=False)

    @translated_errors()
    def compare(self, schema: Schema, batch: Batch) -> Comparison:
        live = self.catalog.require_live()
        _check_fits(schema, live)
        rows = as_rows(schema, batch, live.schema, _LAST_MOMENT)
        return Comparison(self.shards(live).compare(rows))

    @translated_errors()
    def delete(self, ids: Sequence[str]) -> int:
        """Remove documents from every generation, and return how many copies there were.

        What their people have said stays, in case they come back.
        """
        encoded = encode_ids(ids)
        self.catalog.repair()
        self.answers.settle()
        copies = sum(self.shards(each).delete(encoded) for each in self.catalog.on_record())
        if copies:
            record_write(self._client, self._collection)
        return copies

    @translated_errors()
    def not_to_ask(self, keys: Sequence[str], attributes: Collection[str]) -> set[str]:
        """Those who have refused any of the attributes, or have given them all."""
        settled = self.answers.refusers(keys, attributes)
        if (live := self.catalog.live()) is None:
            return settled
        wanted = [at for at, name in enumerate(live.groups) if name in attributes]
        stored = self.read(live, keys if wanted else [])
        origins = stored.all_origins(live.schema)[:, wanted]
        has_refused = (origins == Origin.OPTED_OUT).any(axis=1)
        has_answered = (origins > Origin.INFERRED).sum(axis=1) == len(attributes)
        return settled.union(itertools.compress(stored.ids, has_refused | has_answered))

    @translated_errors()
    def renew_mean(self, least_change: float = 0) -> None:
        """Bring the live generation's mean up to date, if some group's has moved by more."""
        self.answers.settle()
        live = self.catalog.require_live()
        mean = tuple(live.schema.mean(self.sample(live).values))
        if np.abs(np.subtract(mean, live.mean)).max() > least_change:
            self.catalog.switch(live, msgspec.structs.replace(live, mean=mean))

    def _write_everywhere(self, schema: Schema, batch: Batch, *, adds: bool) -> int:
        """A load may begin or be committed while we write, so repeat until none has been missed."""
        self.answers.carry(batch.entries)
        self.answers.inherit(batch.owners)
        self.answers.settle(keyed_by_index=batch.keyed_by_index)
        stamp = self.answers.now() if batch.sayings else 0
        stored: dict[str, int] = {}
        while targets := [g for g in self._targets() if g.token not in stored]:
            for generation in targets:
                self.answers.words(generation).catch_up()
                shards, rows = (
                    self.shards(generation),
                    as_rows(schema, batch, generation.schema, stamp),
                )
                stored[generation.token] = shards.upsert(rows) if adds else shards.amend(rows)
        record_write(self._client, self._collection)
        if batch.sayings or batch.entries:
            self.answers.publish()
        return max(stored.values())

    def _targets(self) -> Iterable[Generation]:
        """The live one is first. If a follower has been fenced off, it then writes no other."""
        others = self.catalog.generations()
        live = self.catalog.require_live()
        if self.fence and self.fence.generation != live.token:
            raise Fenced(f"another generation of {self._collection} has been switched on")
        return [live, *(g for g in others if not g.committed and g.number != live.number)]


def _check_fits(schema: Schema, live: Generation) -> None:
    for name, groups in schema.groups.items():
        if not fits(schema, live.schema, name):
            raise InputError(
                f"the groups of {name} ({', '.join(groups)}) are not those stored: "
                f"{', '.join(live.schema.columns)}. Changing groups takes a full backfill"
            )
