"""Turns a table's chunks into checked batches, once it has been decided how to read them."""

import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from noisyrank._arrays import Mask
from noisyrank_connectors._base import id_problems
from noisyrank_connectors._evidence.labels import other_labels, read_labels
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._store import Batch, Origin, Recipe, Schema
from noisyrank_connectors._tables import Chunk, ReadOptions, Table

_YES = ("true", "yes", "y", "t", "1", "x", "on", "wahr", "vrai", "verdadero")
_NO = ("false", "no", "n", "f", "0", "off", "falsch", "faux", "falso")


class RowReader:
    def __init__(
        self,
        id_column: str,
        index_column: str | None,
        opt_out: str | None,
        sources: Sequence[Source],
        options: ReadOptions,
    ) -> None:
        self._id, self._index, self._opt_out = id_column, index_column, opt_out
        self._options = options
        self.sources = sources
        self.schema = Schema.of({source.attribute: source.groups for source in sources})

    @property
    def recipe(self) -> Recipe:
        """What a generation that is loaded through this reader was made by."""
        return Recipe(
            sources={source.attribute: self._described(source) for source in self.sources},
            opt_out=self._opt_out,
            keys=[*filter(None, [self._index]), "id" if self._id == "_id" else self._id],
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
        """The good rows, and the bad ones that have a key. Only their refusals can be relied on."""
        ids = self._keys(chunk)
        keyless = set(chunk.problems)
        everyone = self._every_row(chunk, ids)
        bad = everyone.only(sorted(chunk.problems.keys() - keyless))
        if not chunk.problems:
            return everyone, bad
        return everyone.only([row for row in range(len(chunk)) if row not in chunk.problems]), bad

    def _every_row(self, chunk: Chunk, ids: list[str]) -> Batch:
        refused = opted_out(chunk, self._opt_out)
        problems_so_far = dict(chunk.problems)
        values, origins = zip(*(source.read(chunk) for source in self.sources), strict=True)
        batch = Batch(
            ids,
            np.hstack(values),
            range(len(ids)),
            origins=np.column_stack(origins),
            withdrawn=frozenset(ids[row] for row in np.flatnonzero(refused).tolist()),
            reads_answers=tuple(bool(self._opt_out or each.declared) for each in self.sources),
            keyed_by_index=bool(self._index),
        )
        if refused.any():  # A refusal counts, whatever else is wrong with the row.
            batch.values[refused] = np.nan
            batch.all_origins(self.schema)[refused] = Origin.OPTED_OUT
            for row in set(np.flatnonzero(refused).tolist()) - problems_so_far.keys():
                chunk.problems.pop(row, None)
        return batch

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


def opted_out(chunk: Chunk, column: str | None) -> Mask:
    """Where the column is true. A cell that is neither true, false nor blank is a problem."""
    if not column:
        return np.zeros(len(chunk), dtype=bool)
    answers = read_labels(chunk.under(ReadOptions()), column, [*_YES, *_NO])
    meanings = dict.fromkeys(_YES, 1) | dict.fromkeys(["", *_NO], 0)
    said = np.array([meanings.get(answer, -1) for answer in answers])
    for row in np.flatnonzero(said < 0).tolist():
        found = other_labels([answers[row]], "Write true or false")
        chunk.problems.setdefault(row, f"{column} is neither true nor false. {found}")
    return np.asarray(said == 1)
