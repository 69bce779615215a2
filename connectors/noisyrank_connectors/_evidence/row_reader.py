"""Turns a table's chunks into checked batches, once it has been decided how to read them."""

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from noisyrank_connectors._base import id_problems
from noisyrank_connectors._evidence.by_person import DOCUMENTS
from noisyrank_connectors._evidence.labels import read_opt_outs
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._store import (
    REGISTER_COLUMN,
    Batch,
    Entry,
    Origin,
    Recipe,
    Said,
    Saying,
    Schema,
    read_register_cell,
)
from noisyrank_connectors._tables import Chunk, ReadOptions, Table


class RowReader:
    def __init__(
        self,
        id_column: str,
        index_column: str | None,
        opt_out: str | None,
        sources: Sequence[Source],
        options: ReadOptions,
        person_field: str | None = None,
    ) -> None:
        self._id, self._index, self._opt_out = id_column, index_column, opt_out
        self._options, self._person_field = options, person_field
        self.sources = sources
        self.schema = Schema.of({source.attribute: source.groups for source in sources})

    @property
    def recipe(self) -> Recipe:
        """What a generation that is loaded through this reader was made by."""
        is_own_id = self._id == "_id" or self._person_field
        return Recipe(
            sources={source.attribute: self._described(source) for source in self.sources},
            opt_out=self._opt_out,
            keys=[*filter(None, [self._index]), "id" if is_own_id else self._id],
            person_field=self._person_field,
            files={digest: name for each in self.sources for digest, name in each.files.items()},
            factors={each.attribute: each.factors for each in self.sources if each.factors},
        )

    @property
    def columns(self) -> list[str]:
        """Those that its sources name. A group's own column may be absent, and is left out."""
        read = (column for source in self.sources for column in source.columns)
        needed = [column for column in read if column not in self.schema.columns]
        return [*needed, *filter(None, [self._opt_out])]

    @property
    def fingerprint(self) -> str:
        """Equal for readers that make the same of a table."""
        text = json.dumps(msgspec.to_builtins(self.recipe), sort_keys=True)
        return f"{zlib.crc32(text.encode()):08x}"

    def batch(self, chunk: Chunk) -> Batch:
        """The good rows. The bad ones are noted on the chunk."""
        return self.split(chunk)[0]

    def split(self, chunk: Chunk) -> tuple[Batch, Batch]:
        """The good rows, and the refusals of the bad ones that have a key."""
        ids = self._keys(chunk)
        keyless = set(chunk.problems)
        entries, bare = _carried(chunk, ids) if REGISTER_COLUMN in chunk.table else ([], set())
        everyone = self._every_row(chunk, ids)
        bad = everyone.only(sorted(chunk.problems.keys() - keyless)).refusals()
        good = replace(everyone, entries=entries, owners=_owners(chunk, ids))
        if left_out := chunk.problems.keys() | bare:
            good = good.only([row for row in range(len(chunk)) if row not in left_out])
        return good, bad

    def _every_row(self, chunk: Chunk, ids: list[str]) -> Batch:
        sayings = {"": Saying(read_opt_outs(chunk, self._opt_out))} if self._opt_out else {}
        problems_so_far, readings = set(chunk.problems), []
        for source in self.sources:
            said = source.answers(chunk) if source.declared else None
            readings.append(source.read(chunk, said))
            if said is not None:
                sayings[source.attribute] = Saying(said, source.groups)
        values = np.hstack([values for values, _ in readings])
        origins = np.column_stack([origins for _, origins in readings])
        if self._opt_out:  # A refusal counts, whatever else is wrong with the row.
            refused = np.flatnonzero(sayings[""].values == Said.REFUSAL)
            values[refused], origins[refused] = np.nan, Origin.OPTED_OUT
            for row in set(refused.tolist()) - problems_so_far:
                chunk.problems.pop(row, None)
        fields = frozenset(filter(chunk.has, self.recipe.answer_fields))
        is_keyed = bool(self._index)
        return Batch(
            ids,
            values,
            range(len(ids)),
            origins,
            sayings,
            fields,
            is_by_person=bool(self._person_field),
            keyed_by_index=is_keyed,
        )

    def batches(self, table: Table) -> Iterator[Batch]:
        """Every row, raising at the first bad one."""
        for chunk in table:
            batch = self.batch(chunk)
            chunk.check()
            yield batch

    def _keys(self, chunk: Chunk) -> list[str]:
        ids = chunk.ids(self._id)
        if self._index:
            indices = chunk.texts(self._index)
            chunk.flag([not index for index in indices], f"{self._index} is blank")
            ids = [name and f"{index}/{name}" for index, name in zip(indices, ids, strict=True)]
        chunk.problems.update(id_problems(ids) | chunk.problems)
        return ids

    def _described(self, source: Source) -> dict[str, Any]:
        """Flags such as --percent apply to every source, and mean what the same keys would."""
        shared = ("percent", "label_map", "skip_other_labels")
        flags = {key: value for key in shared if (value := getattr(self._options, key))}
        return flags | dict(source.description)


def _owners(chunk: Chunk, people: Sequence[str]) -> dict[str, str]:
    if not chunk.table.is_by_person:
        return {}
    pairs = zip(people, chunk.cells(DOCUMENTS), strict=True)
    return {name: person for person, names in pairs for name in names if name and person}


def _carried(chunk: Chunk, keys: Sequence[str]) -> tuple[list[Entry], set[int]]:
    """What an export has of the register, and the rows that hold nothing else."""
    entries, bare = list[Entry](), set[int]()
    for row, text in enumerate(chunk.texts(REGISTER_COLUMN)):
        if text and row not in chunk.problems:
            try:
                own, is_document = read_register_cell(text, keys[row])
            except ValueError:
                chunk.problems[row] = f"{REGISTER_COLUMN} is not as `store export` writes it"
                continue
            entries += own
            bare.update([] if is_document else [row])
    return entries, bare
