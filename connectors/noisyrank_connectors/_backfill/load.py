"""A full load: from a table to a new live generation."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from noisyrank import NoisyRankError
from noisyrank_connectors._backfill.feed import Feed, Sink, Summary
from noisyrank_connectors._backfill.index_answers import IndexAnswers
from noisyrank_connectors._backfill.index_source import IndexSource
from noisyrank_connectors._backfill.rejects import Reject
from noisyrank_connectors._base import StoreError, StoreUnavailable
from noisyrank_connectors._evidence import RowReader
from noisyrank_connectors._store import (
    Batch,
    Generation,
    Insertion,
    LoadRefused,
    Schema,
    Writer,
    check_groups,
)
from noisyrank_connectors._tables import Chunk, Table


@dataclass(frozen=True)
class Load:
    """Stages a table and switches it on. Whatever goes wrong, the live generation is untouched."""

    writer: Writer
    reader: RowReader
    reject: Reject = Chunk.check
    progress: Callable[[int], None] = lambda rows: None
    shards: int | None = None
    resume: bool = False
    force: bool = False
    index: IndexSource | None = None
    """The index that the table is read from. It can settle an id that comes twice."""
    on_repeated: Callable[[list[str]], None] = lambda ids: None
    """Is told the ids that the index had to settle."""
    keep_other_attributes: bool = False
    """Whether the live generation's attributes stay, where the reader has no source for them."""
    known_before: Mapping[str, float] = field(default_factory=dict)
    answers: IndexAnswers | None = None
    """Where people's answers and opt-outs are, if the table lacks those fields."""
    mapped: Callable[[set[str]], set[str]] = lambda fields: set()
    """Says which fields the collection's indices have, though no document may use them yet."""
    stamp: int = 0
    """The register's time from before the table was opened."""

    def run(self, table: Table) -> Summary:
        loads, live = self.writer.loads, self.writer.documents.live()
        others = self._other_attributes(live)
        schema = Schema({**self.reader.schema.groups, **others})
        if live and not self.force:  # Check this first, to fail before a long load.
            check_groups(schema, live)
        source = table.fingerprint and f"{table.fingerprint} {self.reader.fingerprint}"
        generation = self._unfinished(source) if self.resume else self._begin(schema, source)
        try:
            summary = Feed(self.reader, _Staging(self, generation), self.reject, self.progress).run(
                table
            )
            if live and others and self.writer.documents.count(live) is not None:
                loads.copy_attributes(live, generation, list(others))
                table.note(f"{', '.join(others)} has no source here, so it keeps its values.")
            return self._commit(generation, table, summary)
        except StoreUnavailable as error:
            advice = "add --resume to carry on" if source else "start again"
            raise StoreUnavailable(f"{error} Once it is back, {advice}.") from None
        except Exception as error:
            if isinstance(error, NoisyRankError) or not source:
                with contextlib.suppress(StoreError):
                    loads.abort(generation)
            raise

    def _begin(self, schema: Schema, source: str) -> Generation:
        recipe = self.reader.recipe
        return self.writer.loads.begin(
            schema,
            replace(recipe, index=self.index.index.name) if self.index else recipe,
            shards=self.shards,
            source=source,
            stamp=self.stamp,
            answer_fields=self.answers.required_fields if self.answers else (),
        )

    def _other_attributes(self, live: Generation | None) -> dict[str, tuple[str, ...]]:
        if not (live and self.keep_other_attributes):
            return {}
        return {
            n: groups for n, groups in live.groups.items() if n not in self.reader.schema.groups
        }

    def _commit(self, generation: Generation, table: Table, summary: Summary) -> Summary:
        is_blank = summary.blank and summary.blank + summary.rejected >= summary.rows
        if is_blank and not self.force:
            raise LoadRefused(
                f"every probability in {table.name} is blank", "Are the columns right? "
            )
        loads = self.writer.loads
        mapped = self.index.index.mapped if self.index else self.mapped
        if unseen := loads.unseen_fields(generation):
            loads.note_fields(generation, mapped(unseen))
        size = loads.commit(
            generation, force=self.force, expected=summary.documents, known_before=self.known_before
        )
        if summary.repeated or summary.rejected or size != summary.documents:
            summary.origins = loads.census(generation).as_json()
        summary.documents = size
        summary.generation = generation.number
        return summary

    def _unfinished(self, source: str) -> Generation:
        """Find the load to resume. All rows are sent again, which restores any that Redis lost."""
        for entry in reversed(self.writer.loads.info()):
            whole = entry.state == "unfinished" and entry.documents is not None
            if whole and source and entry.generation.source == source:
                return entry.generation
        raise StoreError(
            f"{self.writer.name} has no unfinished load of this same input and options to resume"
        )


class _Staging(Sink):
    def __init__(self, load: Load, generation: Generation) -> None:
        self._load, self._generation = load, generation
        self._writer, self._schema = load.writer, load.reader.schema

    def insertion(self, batch: Batch) -> Insertion:
        if self._load.answers:
            batch = self._load.answers.added_to(self._schema, batch)
        return self._writer.loads.insertion(self._generation, self._schema, batch)

    def add_refusals(self, batch: Batch) -> None:
        self._writer.loads.amend(self._generation, self._schema, batch)

    def settle(self, ids: list[str]) -> bool:
        index = self._load.index
        if not (index and index.columns.is_keyed_by_id):
            return False
        for chunk in index.table_of(index.current(ids)[0]):
            self._writer.loads.overwrite(
                self._generation, self._schema, self._load.reader.batch(chunk)
            )
        self._load.on_repeated(ids)
        return True
