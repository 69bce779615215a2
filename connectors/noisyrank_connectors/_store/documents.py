"""Reads and writes single documents, in every generation that they concern."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from noisyrank import InputError
from noisyrank_connectors._store import scripts
from noisyrank_connectors._store.batch import Batch, encode_ids, fits
from noisyrank_connectors._store.catalog import Catalog
from noisyrank_connectors._store.confirmed import ConfirmedLabels, Labels, labelled, with_labels
from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.opt_outs import OptOuts
from noisyrank_connectors._store.schema import Origin, Schema
from noisyrank_connectors._store.shards import Fence, Fenced, Rows, Shards
from noisyrank_connectors._store.status import record_write
from noisyrank_connectors._store.watchlist import Watchlist

_PART = 1000
_SAMPLE = 50_000  # The standard error of a share is then at most 0.0023.


@dataclass(frozen=True)
class Comparison:
    """What upserting each row of a batch would do to the live generation."""

    changes: NDArray[np.uint8]
    erased: list[int]
    """The rows of people who have been erased. They are right to be missing."""

    @property
    def missing(self) -> list[int]:
        return np.flatnonzero(self.changes == scripts.MISSING).tolist()

    @property
    def different(self) -> list[int]:
        return np.flatnonzero(self.changes > scripts.MISSING).tolist()

    @property
    def cleared(self) -> list[int]:
        return np.flatnonzero(self.changes == scripts.CLEARED).tolist()


class Documents:
    def __init__(self, client: Client, collection: str) -> None:
        self._client, self._collection = client, collection
        self.catalog = Catalog(client, collection)
        self.labels = ConfirmedLabels(client, collection)
        self.opt_outs = OptOuts(client)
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
    def count_labels(self) -> int:
        return self.labels.count()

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
        allowed = self.without_erased(batch)
        self._write_everywhere(schema, self._labelled(schema, allowed), kept_too=False)
        self.apply_refusals(schema, allowed)
        self.forget_erased(batch.ids, keyed_by_index=batch.keyed_by_index)
        return len(allowed.ids)

    @translated_errors()
    def refuse(self, schema: Schema, batch: Batch) -> None:
        """Store only the refusals in a batch, and leave all else as it is."""
        refusals = self.without_erased(batch.answers(schema, Origin.OPTED_OUT))
        if refusals.ids:
            self._write_everywhere(schema, refusals, kept_too=False, rule=scripts.KEEP)
            self.apply_refusals(schema, refusals)
            self.forget_erased(refusals.ids, keyed_by_index=batch.keyed_by_index)

    @translated_errors()
    def compare(self, schema: Schema, batch: Batch) -> Comparison:
        live = self.catalog.require_live()
        _check_fits(schema, live)
        changes = self.shards(live).compare(as_rows(schema, self._labelled(schema, batch), live))
        erased = self.opt_outs.among(batch.ids, keyed_by_index=batch.keyed_by_index)
        changes[erased] = np.where(changes[erased] == scripts.MISSING, 0, scripts.DIFFERENT)
        return Comparison(changes, erased)

    @translated_errors()
    def confirm(self, labels: Labels) -> None:
        """Store true groups, in every generation and for every later one."""
        schema = self.catalog.require_live().schema
        self.labels.add(labels)
        self._write_everywhere(schema, labelled(schema, labels), kept_too=True)
        # Somebody may have refused since the caller looked.
        live = self.catalog.require_live()
        self.apply_refusals(live.schema, self.read(live, list(labels)))
        self.forget_erased(list(labels), keyed_by_index=self.is_keyed_by_index(live))

    @translated_errors()
    def delete(self, ids: Sequence[str]) -> int:
        """Erase documents and their confirmed labels, and return how many copies there were."""
        self.labels.remove(ids)
        return self.delete_copies(ids)

    @translated_errors()
    def delete_copies(self, ids: Sequence[str]) -> int:
        """Erase documents from every generation. Confirmed answers stay, in case they come back."""
        encoded = encode_ids(ids)
        self.catalog.repair()
        copies = sum(self.shards(each).erase(encoded) for each in self.catalog.on_record())
        if copies:
            record_write(self._client, self._collection)
        return copies

    @translated_errors()
    def forget(self, keys: Sequence[str]) -> int:
        """As `delete`, for those who have opted out. Not even their ids stay."""
        if not keys:
            return 0
        encoded = encode_ids(keys)
        self.labels.remove(keys)
        self.bad.remove(keys)
        self.repeated.remove(keys)
        return sum(self.shards(each).forget(encoded) for each in self.catalog.on_record())

    @translated_errors()
    def erased_among(self, keys: Sequence[str], *, keyed_by_index: bool) -> list[int]:
        """The places of the people who have been erased."""
        return self.opt_outs.among(keys, keyed_by_index=keyed_by_index)

    @translated_errors()
    def not_to_ask(self, keys: Sequence[str], attributes: Collection[str]) -> set[str]:
        """Those who have refused any of the attributes, or have given them all."""
        live = self.catalog.live()
        is_keyed = bool(live and self.is_keyed_by_index(live))
        settled = {keys[at] for at in self.opt_outs.among(keys, keyed_by_index=is_keyed)}
        if live is None:
            return settled
        wanted = [at for at, name in enumerate(live.groups) if name in attributes]
        for start in range(0, len(keys) if wanted else 0, _PART):
            stored = self.read(live, keys[start : start + _PART])
            origins = stored.all_origins(live.schema)[:, wanted]
            has_refused = (origins == Origin.OPTED_OUT).any(axis=1)
            has_answered = (origins > Origin.INFERRED).sum(axis=1) == len(attributes)
            settled.update(itertools.compress(stored.ids, has_refused | has_answered))
        return settled

    @translated_errors()
    def without_erased(self, batch: Batch) -> Batch:
        erased = set(self.opt_outs.among(batch.ids, keyed_by_index=batch.keyed_by_index))
        if not erased:
            return batch
        return batch.only([at for at in range(len(batch.ids)) if at not in erased])

    @translated_errors()
    def forget_erased(self, keys: Sequence[str], *, keyed_by_index: bool) -> None:
        """Call it after a write, in case somebody was erased meanwhile."""
        self.forget([keys[at] for at in self.opt_outs.among(keys, keyed_by_index=keyed_by_index)])

    @translated_errors()
    def apply_refusals(self, schema: Schema, batch: Batch) -> None:
        """Remove what any generation, or a label, holds about an attribute that was refused."""
        refusals = batch.answers(schema, Origin.OPTED_OUT)
        if not refusals.ids:
            return
        self.labels.remove_refused(schema, refusals)
        for generation in self.catalog.generations():
            if generation.committed:
                self.catalog.allow_answers(generation)
                self.shards(generation).amend(as_rows(schema, refusals, generation, scripts.KEEP))

    @translated_errors()
    def renew_mean(self, least_change: float = 0) -> None:
        """Bring the live generation's mean up to date, if some group's has moved by more."""
        live = self.catalog.require_live()
        mean = tuple(live.schema.mean(self.sample(live).values))
        if np.abs(np.subtract(mean, live.mean)).max() > least_change:
            self.catalog.switch(live, msgspec.structs.replace(live, mean=mean))

    @translated_errors()
    def is_keyed_by_index(self, generation: Generation) -> bool:
        recipe = self.catalog.recipe(generation)
        return bool(recipe and recipe.is_keyed_by_index)

    def write(self, generation: Generation, schema: Schema, batch: Batch, rule: str = "") -> None:
        """Merge a batch into one generation."""
        has_answers = (batch.all_origins(schema) > Origin.INFERRED).any()
        if has_answers and generation.only_inferred:
            self.catalog.allow_answers(generation)
        self.shards(generation).upsert(as_rows(schema, batch, generation, rule))

    def _labelled(self, schema: Schema, batch: Batch) -> Batch:
        """A label comes back into force when a declared value is withdrawn."""
        return with_labels(schema, batch, self.labels.get(batch.ids))

    def _write_everywhere(
        self, schema: Schema, batch: Batch, *, kept_too: bool, rule: str = ""
    ) -> None:
        """A load may begin or be committed while we write, so repeat until none has been missed."""
        done: set[int] = set()
        while targets := [g for g in self._targets(kept_too=kept_too) if g.number not in done]:
            for generation in targets:
                self.write(generation, schema, batch, rule)
                done.add(generation.number)
        record_write(self._client, self._collection)

    def _targets(self, *, kept_too: bool) -> Iterable[Generation]:
        """The live one is first. If a follower has been fenced off, it then writes no other."""
        others = self.catalog.generations()
        live = self.catalog.require_live()
        if self.fence and self.fence.generation != live.token:
            raise Fenced(f"another generation of {self._collection} has been switched on")
        wanted = (g for g in others if kept_too or not g.committed)
        return [live, *(g for g in wanted if g.number != live.number)]


def as_rows(schema: Schema, batch: Batch, generation: Generation, rule: str = "") -> Rows:
    """A batch in a generation's columns. Without a `rule`, the batch says which it writes under."""
    target = generation.schema
    authorities = {
        name for name, reads in zip(schema.groups, batch.reads_answers, strict=False) if reads
    }

    def rule_for(attribute: str) -> str:
        if not fits(schema, target, attribute):
            return scripts.KEEP
        return rule or (scripts.AUTHORITY if attribute in authorities else scripts.GUESS)

    rules = "".join(rule_for(name) * 2 * len(groups) for name, groups in target.groups.items())
    moved = batch.rearranged(schema, target)
    return Rows(encode_ids(batch.ids), target.encode(moved.values, moved.origins), rules)


def _check_fits(schema: Schema, live: Generation) -> None:
    for name, groups in schema.groups.items():
        if not fits(schema, live.schema, name):
            raise InputError(
                f"the groups of {name} ({', '.join(groups)}) are not those stored: "
                f"{', '.join(live.schema.columns)}. Changing groups takes a full backfill"
            )
