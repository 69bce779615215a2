"""What people have said in the index, for probabilities that come from somewhere else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from noisyrank import InputError
from noisyrank_connectors._backfill.index_source import IndexSource
from noisyrank_connectors._base import canonical
from noisyrank_connectors._config import CollectionSettings, Config
from noisyrank_connectors._evidence import (
    Columns,
    Source,
    declared_source,
    read_opt_outs,
)
from noisyrank_connectors._opensearch import IndexReader
from noisyrank_connectors._store import Batch, Said, Saying, Schema
from noisyrank_connectors._tables import Chunk

if TYPE_CHECKING:
    from opensearchpy import OpenSearch


@dataclass(frozen=True)
class IndexAnswers:
    index: IndexReader
    settings: CollectionSettings

    @classmethod
    def of(cls, client: "OpenSearch", settings: CollectionSettings) -> Self:
        return cls(IndexReader(client, ",".join(settings.searchable)), settings)

    @property
    def required_fields(self) -> list[str]:
        return list(filter(None, [self.settings.opt_out]))

    def added_to(self, schema: Schema, batch: Batch) -> Batch:
        """The batch, with what each of its people says in the index."""
        rows: dict[str, list[int]] = {}
        for row, key in enumerate(batch.ids):
            rows.setdefault(key, []).append(row)
        is_keyed = self.settings.key_includes_index
        source = self._source(schema)
        hits, _ = source.current([key.partition("/")[2] if is_keyed else key for key in rows])
        sayings: dict[str, Saying] = {}
        fields = batch.fields
        for chunk in source.table_of(hits):
            found = self._read(schema, source.columns.sources, chunk)
            chunk.check()
            pairs = [(at, row) for at, key in enumerate(found.ids) for row in rows.get(key, ())]
            theirs, ours = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
            for name, saying in found.sayings.items():
                unheard = Saying(np.full(len(batch.ids), Said.UNHEARD, np.uint8), saying.groups)
                sayings.setdefault(name, unheard).values[ours] = saying.values[theirs]
            fields |= found.fields
        is_by_person = bool(self.settings.person_field)
        return replace(batch, sayings=sayings, fields=fields, is_by_person=is_by_person)

    def of_everybody(self, schema: Schema) -> Iterator[tuple[Batch, Chunk]]:
        """Each batch has the rows of its chunk, even those with a problem."""
        source = self._source(schema)
        with source.table() as table:
            for chunk in table:
                yield self._read(schema, source.columns.sources, chunk), chunk

    def _source(self, schema: Schema) -> IndexSource:
        sources = [
            declared_source(name, each, schema.groups[canonical(name)])
            for name, each in self.settings.sources.items()
            if each.declared and canonical(name) in schema.groups
        ]
        index = "_index" if self.settings.key_includes_index else None
        columns = Columns(index=index, sources=sources, opt_out=self.settings.opt_out)
        return IndexSource(self.index, replace(columns, person_field=self.settings.person_field))

    def _read(self, schema: Schema, sources: Sequence[Source], chunk: Chunk) -> Batch:
        pairs = zip(chunk.cells("_index"), chunk.cells("id"), strict=True)
        keys = [
            f"{index}/{name}" if self.settings.key_includes_index else name for index, name in pairs
        ]
        sayings = {each.attribute: Saying(each.answers(chunk), each.groups) for each in sources}
        for saying in sayings.values():  # They may have declared it in a file, and never here.
            saying.values[saying.values == Said.BLANK] = Said.UNHEARD
        if opt_out := self.settings.opt_out:
            sayings[""] = Saying(read_opt_outs(chunk, opt_out))
        fields = frozenset(filter(chunk.has, self.required_fields))
        blank = replace(Batch.blank(schema, keys), is_by_person=bool(self.settings.person_field))
        return replace(blank, sayings=sayings, fields=fields)


def should_ask_index(config: Config, collection: str, *, is_whole: bool) -> bool:
    """For input that has none of the fields in which people answer or refuse.

    It raises if the opt-outs cannot be had, unless the input `is_whole` without them.
    """
    settings = config.collection(collection)
    if not (settings and settings.searchable):
        return False
    if config.opensearch.is_given:
        return bool(settings.opt_out or any(each.declared for each in settings.sources.values()))
    if settings.opt_out and not is_whole:
        raise InputError(
            f"people opt out of {collection} by the field {settings.opt_out}, which the input "
            "lacks, so nothing was stored. Add that column, or set opensearch.urls "
            "(NOISYRANK_OPENSEARCH_URL) to have it read from the index"
        )
    return False
