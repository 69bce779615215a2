"""Loading and looking after one collection in Redis, from Python."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from noisyrank import InputError
from noisyrank_connectors._backfill.destination import Destination
from noisyrank_connectors._backfill.export import exported
from noisyrank_connectors._backfill.load import Load
from noisyrank_connectors._backfill.sources import Sources, columns_of, config_of, reader_of
from noisyrank_connectors._config import config_or_defaults
from noisyrank_connectors._evidence import Columns, answers_by_person, batches_of, table_of
from noisyrank_connectors._store import (
    REGISTER_COLUMN,
    Batch,
    Document,
    Generation,
    GenerationInfo,
    RedisStore,
    Schema,
)
from noisyrank_connectors._tables import records_table

logger = logging.getLogger("noisyrank")


class Collection:
    """One collection's generations in Redis.

    A full load is `begin`, any number of `write`s from any number of machines, and `commit`.
    Records are mappings such as `{"id": "7", "gender": {"woman": 0.9, "man": 0.1}}`. With
    `sources`, they have the fields that those read instead.

    Give `config`, the path of a configuration file, or set `NOISYRANK_OPENSEARCH_URL`. Otherwise
    only Redis's copy of what people have said is known, and only Redis keeps what they say here.
    """

    def __init__(
        self, url: str, name: str, *, timeout: float = 30.0, config: str | Path | None = None
    ) -> None:
        self._reader = RedisStore(url, timeout=timeout)
        self._destination = Destination(config_or_defaults(config, redis=url), name)
        self._writer = self._destination.writer(timeout)
        self.name = name

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.close()
        self._writer.close()

    def begin(
        self,
        groups: Mapping[str, Iterable[str]],
        *,
        shards: int | None = None,
        source: str = "",
        sources: Sources | None = None,
    ) -> Generation:
        """Open a new generation, which searches do not see until it is committed.

        A lookup sends a command to each of its `shards` keys: by default 1, or in a cluster 8.
        It records the `sources` that it is to be written with.
        """
        recipe = reader_of(_fitted(sources)).recipe if sources else None
        with self._destination.index_answers(has_own=bool(sources)) as answers:
            fields = answers.required_fields if answers else ()
        return self._writer.loads.begin(
            Schema.of(groups), recipe, shards=shards, source=source, answer_fields=fields
        )

    def write(
        self,
        generation: Generation,
        records: Iterable[Mapping[str, Any]],
        *,
        sources: Sources | None = None,
    ) -> None:
        """Add records to an open generation. Writing the same ones again is harmless.

        With a `person_field`, give all of one person's documents to the same call.
        """
        columns = self._columns(generation, sources)
        if sources and reader_of(sources).schema != generation.schema:
            raise InputError(f"generation {generation.number} has other groups than the sources")
        for batch in self._batches(records, generation.schema, columns):
            inserted = self._writer.loads.insertion(generation, generation.schema, batch)()
            if inserted.conflicts:
                name = batch.ids[inserted.conflicts[0]]
                raise InputError(f"id {name!r} was already given other probabilities")

    def commit(
        self, generation: Generation, *, force: bool = False, expected: int | None = None
    ) -> int:
        """Switch searches to a generation at once, and return its size.

        Unless forced, one that looks like a mistake is refused: one that is empty, or has under
        half of the live one's documents, known values or answers, or lacks one of its groups.
        One with fewer than `expected` documents always is. The generation it replaces is kept for
        `rollback`, and older ones are removed.
        """
        loads = self._writer.loads
        if unseen := loads.unseen_fields(generation):
            loads.note_fields(generation, self._destination.mapped(unseen))
        return loads.commit(generation, force=force, expected=expected)

    def abort(self, generation: Generation) -> None:
        """Remove a generation that is not live."""
        self._writer.loads.abort(generation)

    def upsert(
        self, records: Iterable[Mapping[str, Any]], *, sources: Sources | None = None
    ) -> int:
        """Add or replace whole documents, in the live generation and in any load under way.

        Without `sources`, what a person has declared, confirmed or refused stays.
        """
        documents = self._writer.documents
        live = documents.require_live()
        schema = reader_of(sources).schema if sources else live.schema
        batches = self._batches(records, schema, self._columns(live, sources))
        return sum(documents.upsert(schema, batch) for batch in batches)

    def confirm(self, labels: Mapping[str, Mapping[str, str]]) -> int:
        """Store true groups, such as `{"7": {"gender": "woman"}}`. They outlast every load.

        Returns for how many documents. Those who have opted out are passed over.
        """
        people = self._destination.people_of(labels)
        return self._writer.confirm(answers_by_person(labels, people) if people else labels).stored

    def delete(self, ids: Iterable[str]) -> int:
        """Remove documents from every generation, and return how many copies there were.

        What their people have answered or refused stays in the register.
        """
        return self._writer.documents.delete([ids] if isinstance(ids, str) else list(ids))

    def get(self, document_id: str) -> Document | None:
        """A document's live probabilities, or None if it is unknown."""
        found = self._reader.lookup(self.name, [document_id]) if document_id else None
        return (found.schema.document(found.values[0]) or None) if found else None

    def export(self) -> Iterator[dict[str, Any]]:
        """Every live document, as a record that `write` takes.

        Whoever has answered, refused or been erased has that under the key `noisyrank_register`,
        in a record of their own if need be. Loading the records restores it.
        """
        return exported(self._writer)

    def info(self) -> list[GenerationInfo]:
        """Every generation, oldest first."""
        return self._writer.loads.info()

    def rollback(self, to: int | None = None) -> Generation:
        """Switch back to the last kept generation before the live one, or to number `to`."""
        return self._writer.loads.rollback(to)

    def prune(self, *, keep: int = 0, unfinished: bool = False) -> list[int]:
        """Remove all but the newest `keep` kept generations, and on request unfinished loads."""
        return self._writer.loads.prune(keep=keep, unfinished=unfinished)

    def _batches(
        self, records: Iterable[Mapping[str, Any]], schema: Schema, columns: Columns | None
    ) -> Iterator[Batch]:
        with self._destination.index_answers(has_own=bool(columns)) as answers:
            for batch in batches_of(records, schema, columns, self._destination.person_field):
                yield answers.added_to(schema, batch) if answers else batch

    def _columns(self, generation: Generation, sources: Sources | None) -> Columns | None:
        """The sources, with the factors that the generation was begun with."""
        if sources is None:
            return None
        recipe = self._writer.loads.recipe(generation)
        if recipe is None or recipe.differences(reader_of(sources).recipe):
            raise InputError(
                f"generation {generation.number} of {self.name} was not begun with these sources"
            )
        return columns_of(sources).with_factors(recipe.factors)


def backfill(
    records: Iterable[Mapping[str, Any]],
    *,
    redis: str,
    collection: str,
    groups: Mapping[str, Sequence[str]] | None = None,
    force: bool = False,
    sources: Sources | None = None,
    config: str | Path | None = None,
) -> int:
    """Load a whole collection into Redis, replacing what was there.

    Records look like `{"id": "7", "gender": {"woman": 0.9, …}}`, or have the fields that `sources`
    read. Returns how many documents it now has. `groups` names a group that the records leave out.
    `config` is as for `Collection`, and by default that of the `sources`.
    """
    settings = config_or_defaults(config or config_of(sources), redis=redis)
    destination = Destination(settings, collection)
    if sources:
        is_repeatable = not isinstance(records, Iterator)
        columns = columns_of(_fitted(sources.fit(records) if is_repeatable else sources))
        table = table_of(records, columns)
    else:
        columns = Columns(groups=groups or {}, person_field=destination.person_field)
        table = records_table(records, columns=[REGISTER_COLUMN])
    reader = columns.reader(table)
    with (
        destination.writer() as writer,
        destination.index_answers(has_own=bool(sources), is_whole=force) as answers,
    ):
        summary = Load(writer, reader, force=force, answers=answers, mapped=destination.mapped).run(
            table
        )
    for warning in summary.warnings:
        logger.warning("%s: %s", collection, warning)
    return summary.documents


def _fitted(sources: Sources) -> Sources:
    if columns_of(sources).needs_fitting:
        raise InputError(
            "a source's `population` must be fitted, so pass `sources.fit(records)`. "
            'With population = "table" it needs no fitting'
        )
    return sources
