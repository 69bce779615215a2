"""A collection's generations: staging one, switching it on, going back, and removing them."""

import dataclasses
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from msgspec.structs import replace

from noisyrank import InputError
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store import guards, scripts
from noisyrank_connectors._store.batch import Batch, fits
from noisyrank_connectors._store.census import Census
from noisyrank_connectors._store.confirmed import labelled
from noisyrank_connectors._store.connection import translated_errors
from noisyrank_connectors._store.documents import Documents, as_rows
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.recipe import Recipe
from noisyrank_connectors._store.schema import Origin, Schema
from noisyrank_connectors._store.shards import Insertion


@dataclass(frozen=True)
class GenerationInfo:
    generation: Generation
    state: Literal["live", "kept", "unfinished"]
    documents: int | None
    """None if part of the generation is missing from Redis."""


@dataclass(frozen=True)
class Committed:
    size: int
    census: Census | None
    """None if it holds only what its load wrote, so that it was not worth a scan."""


class Loads:
    def __init__(self, documents: Documents, collection: str, default_shards: int) -> None:
        self._documents, self._catalog = documents, documents.catalog
        self._collection, self._default_shards = collection, default_shards

    @translated_errors()
    def begin(
        self,
        schema: Schema,
        recipe: Recipe | None = None,
        *,
        shards: int | None = None,
        source: str = "",
    ) -> Generation:
        shards = self._default_shards if shards is None else shards
        if not 1 <= shards <= 1024:
            raise InputError(f"shards is {shards}, but must lie between 1 and 1024")
        reads_answers = recipe and any(map(recipe.reads_answers, schema.groups))
        generation = Generation(
            collection=self._collection,
            groups=dict(schema.groups),
            number=self._catalog.next_number(),
            token=secrets.token_hex(8),
            shards=shards,
            source=source,
            begun=_now(),
            only_inferred=not reads_answers,
        )
        self._catalog.add(generation)
        if recipe:
            self._catalog.set_recipe(generation, recipe)
        self._documents.shards(generation).create()
        return generation

    @translated_errors()
    def recipe(self, generation: Generation) -> Recipe | None:
        return self._catalog.recipe(generation)

    @translated_errors()
    def adopt(self, generation: Generation, recipe: Recipe) -> None:
        """Record the recipe that a generation has been found to agree with."""
        self._catalog.set_recipe(generation, recipe)

    def insertion(self, generation: Generation, schema: Schema, batch: Batch) -> Insertion:
        """The batch must have been through `without_erased`."""
        insert = self._documents.shards(generation).insertion(as_rows(schema, batch, generation))

        def send() -> tuple[int, list[int]]:
            result = insert()
            self._documents.forget_erased(batch.ids, keyed_by_index=batch.keyed_by_index)
            return result

        return send

    @translated_errors()
    def overwrite(self, generation: Generation, schema: Schema, batch: Batch) -> None:
        """Settle documents that the load has met twice. Later rows of theirs change nothing."""
        self._write(generation, schema, batch, "")

    @translated_errors()
    def add_refusals(self, generation: Generation, schema: Schema, batch: Batch) -> None:
        """A refusal counts even in a row that is rejected."""
        self._write(generation, schema, batch.answers(schema, Origin.OPTED_OUT), scripts.KEEP)

    @translated_errors()
    def copy_attributes(self, live: Generation, generation: Generation, names: list[str]) -> None:
        """Give a load's documents the attributes that it has no source for."""
        copied = Schema({name: live.groups[name] for name in names})
        for batch in self._documents.scan(live):
            rows = as_rows(copied, batch.rearranged(live.schema, copied), generation, scripts.RAISE)
            self._documents.shards(generation).amend(rows)

    @translated_errors()
    def commit(
        self,
        generation: Generation,
        *,
        force: bool = False,
        expected: int | None = None,
        known_before: Mapping[str, float] | None = None,
    ) -> Committed:
        """`known_before` stands in for the live generation's `known_counts`."""
        shards, live = self._documents.shards(generation), self._catalog.live()
        size = shards.count()
        if live and live.token == generation.token:
            return Committed(size or 0, None)
        if live and not force:
            guards.check_groups(generation.schema, live)
        excused = shards.pinned() + len(self._documents.opt_outs.current())
        if size is not None and expected is not None and size + excused < expected:
            raise StoreError(f"the load holds {size:,} documents of the {expected:,} expected")
        live_size = self._documents.count(live) if live else None
        readable = live if live_size is not None else None
        if size is not None and not force:
            guards.check_size(size, live_size or 0)
            if readable:
                before = self.known_counts(readable) | dict(known_before or {})
                guards.check_known(self.known_counts(generation), before)
        census = self._settle_answers(generation, readable, force=force)
        shards.seal()
        self._switch(live, generation)
        if census:
            self._spread_refusals(generation, census)
        return Committed(shards.count() or 0, census)

    @translated_errors()
    def known_counts(self, generation: Generation) -> dict[str, float]:
        """About how many documents have each attribute. A refusal counts, since it was read."""
        size = self._documents.count(generation) or 0
        census = Census(generation.schema)
        census.add(self._documents.sample(generation).all_origins(generation.schema))
        return {n: size * (1 - census.share(n, Origin.UNKNOWN)) for n in census.attributes}

    @translated_errors()
    def census(self, generation: Generation) -> Census:
        census = Census(generation.schema)
        for batch in self._documents.scan(generation):
            census.add(batch.all_origins(generation.schema))
        return census

    @translated_errors()
    def abort(self, generation: Generation) -> None:
        self._remove([generation])

    @translated_errors()
    def info(self) -> list[GenerationInfo]:
        live = self._catalog.live()
        return [
            GenerationInfo(each, _state(each, live), self._documents.count(each))
            for each in self._catalog.generations()
        ]

    @translated_errors()
    def rollback(self, to: int | None = None) -> Generation:
        live = self._catalog.require_live()
        whole = (entry for entry in self.info() if entry.documents is not None)
        kept = [entry.generation for entry in whole if entry.state == "kept"]
        choices = [g for g in kept if (g.number < live.number if to is None else g.number == to)]
        if not choices:
            numbers = ", ".join(str(g.number) for g in kept) or "none"
            raise StoreError(
                f"{self._collection} has no such generation to go back to (kept: {numbers})"
            )
        if not live.only_inferred and self._documents.count(live) is not None:
            self._carry_answers(live, choices[-1], list(live.groups), scripts.GUESS)
        self._apply_labels_and_erasures(choices[-1])
        self._catalog.forget_positions()
        target = self._catalog.listed(choices[-1])
        if target is None or not self._catalog.switch(live, target):
            raise StoreError(
                f"{self._collection} changed during the rollback: look at it, and try again"
            )
        return target

    @translated_errors()
    def prune(self, *, keep: int = 0, unfinished: bool = False) -> list[int]:
        newest_first = self.info()[::-1]
        doomed = [entry for entry in newest_first if entry.state == "kept"][keep:]
        doomed += [entry for entry in newest_first if unfinished and entry.state == "unfinished"]
        return self._remove(entry.generation for entry in doomed)

    def _settle_answers(
        self, generation: Generation, live: Generation | None, *, force: bool
    ) -> Census | None:
        """Give a load the answers that it could not read for itself, and count them all."""
        recipe = self._catalog.recipe(generation)
        if live and not live.only_inferred:
            unread = [n for n in live.groups if not (recipe and recipe.reads_answers(n))]
            self._carry_answers(live, generation, unread, scripts.RAISE)
        self._apply_labels_and_erasures(generation)
        if self._require_listed(generation).only_inferred:
            return None
        census = self.census(generation)
        if live and not force:
            old_recipe, before = self._catalog.recipe(live), self.census(live)
            is_new = bool(recipe and (old_recipe is None or old_recipe.differences(recipe)))
            guards.check_answers(census, before, is_new_recipe=is_new)
            if is_new:
                guards.check_refusals(census, before)
        return census

    def _carry_answers(
        self, origin: Generation, target: Generation, names: list[str], rule: str
    ) -> None:
        """Copy what people have declared or refused in these attributes."""
        if not names:
            return
        recipe = self._catalog.recipe(origin) or Recipe(sources={})
        for page in self._documents.scan(origin):
            found = page.answers(origin.schema)
            found = dataclasses.replace(found, keyed_by_index=recipe.is_keyed_by_index)
            if recipe.opt_out:
                found = found.with_withdrawn(origin.schema)
            for name in names:
                schema = Schema({name: origin.groups[name]})
                least = Origin.DECLARED if fits(schema, target.schema, name) else Origin.OPTED_OUT
                answers = found.rearranged(origin.schema, schema).answers(schema, least)
                self._write(target, schema, answers, rule)

    def _write(self, generation: Generation, schema: Schema, batch: Batch, rule: str) -> None:
        if batch.ids:
            self._documents.write(generation, schema, self._documents.without_erased(batch), rule)
            self._documents.forget_erased(batch.ids, keyed_by_index=batch.keyed_by_index)

    def _apply_labels_and_erasures(self, generation: Generation) -> None:
        schema = generation.schema
        for labels in self._documents.labels.scan():
            self._documents.write(generation, schema, labelled(schema, labels), scripts.RAISE)
            # A label that was deleted while we wrote it must not live on.
            gone = labels.keys() - self._documents.labels.get(list(labels)).keys()
            self._documents.shards(generation).forget([name.encode() for name in gone])
        erased = [key.encode() for key in self._documents.opt_outs.current()]
        self._documents.shards(generation).forget(erased)

    def _spread_refusals(self, generation: Generation, census: Census) -> None:
        if any(census.count(name, Origin.OPTED_OUT) for name in census.attributes):
            for batch in self._documents.scan(generation):
                self._documents.apply_refusals(generation.schema, batch)

    def _switch(self, live: Generation | None, generation: Generation) -> None:
        mean = tuple(generation.schema.mean(self._documents.sample(generation).values))
        while not (live and live.token == generation.token):
            if live and live.number > generation.number:
                raise _overtaken(generation)
            done = replace(self._require_listed(generation), committed=_now(), mean=mean)
            if self._catalog.switch(live, done):
                older = (g for g in self._catalog.generations() if g.number < generation.number)
                self._remove(g for g in older if not live or g.token != live.token)
                return
            live = self._catalog.live()

    def _require_listed(self, generation: Generation) -> Generation:
        if listed := self._catalog.listed(generation):
            return listed
        raise _overtaken(generation)

    def _remove(self, generations: Iterable[Generation]) -> list[int]:
        catalog = self._catalog
        removed = [
            g.number for g in generations if catalog.listed(g) and catalog.mark_for_removal(g)
        ]
        for generation in catalog.generations(condemned=True):
            self._documents.shards(generation).drop()
            catalog.forget(generation)
        return sorted(removed)


def _state(
    generation: Generation, live: Generation | None
) -> Literal["live", "kept", "unfinished"]:
    if live and generation.token == live.token:
        return "live"
    return "kept" if generation.committed else "unfinished"


def _overtaken(generation: Generation) -> StoreError:
    return StoreError(f"generation {generation.number} was overtaken by a later load")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
