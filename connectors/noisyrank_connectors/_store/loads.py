"""A collection's generations: staging one, switching it on, going back, and removing them."""

import secrets
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from msgspec.structs import replace

from noisyrank import InputError
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store import guards
from noisyrank_connectors._store.batch import Batch
from noisyrank_connectors._store.census import Census
from noisyrank_connectors._store.connection import translated_errors
from noisyrank_connectors._store.documents import Documents
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.recipe import Recipe
from noisyrank_connectors._store.rows import as_rows
from noisyrank_connectors._store.schema import Origin, Schema
from noisyrank_connectors._store.shards import Insertion


@dataclass(frozen=True)
class GenerationInfo:
    generation: Generation
    state: Literal["live", "kept", "unfinished"]
    documents: int | None
    """None if part of the generation is missing from Redis."""


class Loads:
    def __init__(self, documents: Documents, collection: str, default_shards: int) -> None:
        self._documents, self._catalog = documents, documents.catalog
        self._answers = documents.answers
        self._collection, self._default_shards = collection, default_shards

    @translated_errors()
    def begin(
        self,
        schema: Schema,
        recipe: Recipe | None = None,
        *,
        shards: int | None = None,
        source: str = "",
        stamp: int = 0,
        answer_fields: Collection[str] = (),
    ) -> Generation:
        """`stamp` is for input that was opened earlier, and `answer_fields` are read beside it."""
        shards = self._default_shards if shards is None else shards
        if not 1 <= shards <= 1024:
            raise InputError(f"shards is {shards}, but must lie between 1 and 1024")
        self._answers.restore()
        generation = Generation(
            collection=self._collection,
            groups=dict(schema.groups),
            number=self._catalog.next_number(),
            token=secrets.token_hex(8),
            shards=shards,
            source=source,
            begun=_now(),
            stamp=stamp or self._answers.now(),
            keyed_by_index=bool(recipe and recipe.is_keyed_by_index),
        )
        self._catalog.add(generation)
        if recipe:
            self._catalog.set_recipe(generation, recipe)
        expected = [*answer_fields, *(recipe.answer_fields if recipe else ())]
        self._catalog.expect_fields(generation, expected)
        self._documents.shards(generation).create()
        self._answers.words(generation).catch_up()
        return generation

    @translated_errors()
    def recipe(self, generation: Generation) -> Recipe | None:
        return self._catalog.recipe(generation)

    @translated_errors()
    def adopt(self, generation: Generation, recipe: Recipe) -> None:
        """Record the recipe that a generation has been found to agree with."""
        self._catalog.set_recipe(generation, recipe)

    @translated_errors()
    def insertion(self, generation: Generation, schema: Schema, batch: Batch) -> Insertion:
        self._answers.carry(batch.entries)
        if batch.owners:
            self._answers.inherit(batch.owners, were_documents=self._is_live_by_document())
        self._catalog.note_fields(generation, batch.fields)
        rows = as_rows(schema, batch, generation.schema, generation.stamp, are_whole=True)
        return self._documents.shards(generation).insertion(rows)

    @translated_errors()
    def overwrite(self, generation: Generation, schema: Schema, batch: Batch) -> None:
        """Settle documents that the load has met twice. Later rows of theirs change nothing."""
        rows = as_rows(schema, batch, generation.schema, self._answers.now())
        self._documents.shards(generation).upsert(rows)

    @translated_errors()
    def amend(self, generation: Generation, schema: Schema, batch: Batch) -> None:
        """Add to the documents that the load has, and hear what any of the rows say."""
        rows = as_rows(schema, batch, generation.schema, generation.stamp)
        self._documents.shards(generation).amend(rows)

    @translated_errors()
    def unseen_fields(self, generation: Generation) -> set[str]:
        return self._catalog.unseen_fields(generation)

    @translated_errors()
    def note_fields(self, generation: Generation, names: Collection[str]) -> None:
        """These fields of answers exist, though no document may have them yet."""
        self._catalog.note_fields(generation, names)

    def _is_live_by_document(self) -> bool:
        live = self._catalog.live()
        recipe = live and self.recipe(live)
        return bool(recipe and not recipe.person_field)

    def copy_attributes(self, live: Generation, generation: Generation, names: list[str]) -> None:
        """Give a load's documents the attributes that it has no source for."""
        copied = Schema({name: live.groups[name] for name in names})
        columns = [live.schema.columns.index(column) for column in copied.columns]
        for page in self._documents.scan(live):
            guesses = page.guesses(live.schema)[:, columns]
            self.amend(generation, copied, Batch(page.ids, guesses, page.rows))

    @translated_errors()
    def commit(
        self,
        generation: Generation,
        *,
        force: bool = False,
        expected: int | None = None,
        known_before: Mapping[str, float] | None = None,
    ) -> int:
        """Return its size. `known_before` stands in for the live generation's `known_counts`."""
        self._answers.restore()
        shards, live = self._documents.shards(generation), self._catalog.live()
        size = shards.count()
        if live and live.token == generation.token:
            return size or 0
        if live and not force:
            guards.check_groups(generation.schema, live)
        if size is not None and expected is not None and size + shards.pinned() < expected:
            raise StoreError(f"the load holds {size:,} documents of the {expected:,} expected")
        if size is not None and not force:
            self._check(generation, size, live, known_before or {})
        generation = self._require_listed(generation)
        shards.seal()
        self._add_the_confirmed(generation)
        self._answers.words(generation).publish()
        self._answers.restore()
        self._switch(live, generation)
        self._answers.publish()  # Somebody may have upserted an answer into it since.
        return shards.count() or 0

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
        for page in self._documents.shards(generation).scan():
            census.add(generation.schema.origins(list(page.values())))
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
        self._answers.settle()
        live = self._catalog.require_live()
        whole = (entry for entry in self.info() if entry.documents is not None)
        kept = [entry.generation for entry in whole if entry.state == "kept"]
        choices = [g for g in kept if (g.number < live.number if to is None else g.number == to)]
        if not choices:
            numbers = ", ".join(str(g.number) for g in kept) or "none"
            raise StoreError(
                f"{self._collection} has no such generation to go back to (kept: {numbers})"
            )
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

    def _check(
        self,
        generation: Generation,
        size: int,
        live: Generation | None,
        known_before: Mapping[str, float],
    ) -> None:
        live_size = self._documents.count(live) if live else None
        guards.check_size(size, live_size or 0)
        if live and live_size is not None:
            before = self.known_counts(live) | dict(known_before)
            guards.check_known(self.known_counts(generation), before)
        guards.check_seen(self._catalog.unseen_fields(generation))
        recipe, old = self._catalog.recipe(generation), live and self._catalog.recipe(live)
        is_new = not (recipe and old) or bool(old.differences(recipe))
        news = self._answers.words(generation).news()
        guards.check_withdrawals(news, self._answers, is_new_recipe=bool(live) and is_new)
        if is_new:
            guards.check_refusals(news, size, is_first=live is None)

    def _add_the_confirmed(self, generation: Generation) -> None:
        """A file need not list those who have given their group. An index says who exists."""
        recipe, schema = self._catalog.recipe(generation), generation.schema
        if recipe and recipe.index:
            return
        entries = self._answers.entries("confirmed")
        keys = {e.key.encode() for e in entries if e.answer and e.attribute in schema.groups}
        absent = keys - self._documents.shards(generation).read(list(keys)).keys()
        self.overwrite(generation, schema, Batch.blank(schema, [key.decode() for key in absent]))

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
