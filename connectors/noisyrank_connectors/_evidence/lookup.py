"""Lookup tables, such as from surnames and from first names to shares, as evidence."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank._population import combined
from noisyrank_connectors._evidence.evidence import Evidence
from noisyrank_connectors._evidence.keys import NOT_FOUND
from noisyrank_connectors._evidence.lookup_table import LookupTable
from noisyrank_connectors._tables import Chunk

_MISSING_VALUES = ("NA", "na", "NaN", "nan", "NAN", "NULL", "null", "None", "NONE", "n.a.", "NaT")
"""How tools write a missing value. Census tables have Na, Nan and Null as real names."""

Unmatched = set[tuple[str, str]]
"""The keys that a table lacks, each after its field."""


@dataclass(frozen=True)
class LookedUp(Evidence):
    attribute: str
    groups: tuple[str, ...]
    tables: Sequence[LookupTable]
    unmatched: Unmatched | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for table in self.tables[1:]:
            if table.base is None:
                raise InputError(
                    f"the lookup of {table.column} follows another, so it needs its population's "
                    "shares: give its table a column named count, or set `count` or `base` in "
                    "the configuration"
                )

    @property
    def columns(self) -> list[str]:
        return [table.column for table in self.tables]

    @property
    def base(self) -> Floats | None:
        return self.tables[0].base

    def probabilities(self, chunk: Chunk) -> Floats:
        found = [self._rows(table, chunk) for table in self.tables]
        return combined(found, [table.base for table in self.tables[1:] if table.base is not None])

    def _rows(self, table: LookupTable, chunk: Chunk) -> Floats:
        for note in table.notes:
            chunk.table.note(note)
        texts = chunk.texts(table.column)
        rows = np.array(table.keys.find_all(texts))
        lacking = [texts[at] for at in np.flatnonzero(rows == NOT_FOUND).tolist() if texts[at]]
        what = f"rows have a {table.column} that the lookup for {self.attribute} lacks"
        chunk.table.left_out[what] += len(lacking)
        if self.unmatched is not None:
            self.unmatched.update((table.column, text) for text in lacking)
        _count_missing_values(table, chunk, texts)
        return np.asarray(table.rows[rows])


def _count_missing_values(table: LookupTable, chunk: Chunk, texts: list[str]) -> None:
    suspects = Counter(filter(set(_MISSING_VALUES).__contains__, texts))
    for text, row in zip(suspects, table.keys.find_all(list(suspects)), strict=True):
        if row != NOT_FOUND:
            what = (
                f"rows have the {table.column} {text}, which was looked up as a name. "
                "If it stands for a missing value, leave those cells empty"
            )
            chunk.table.left_out[what] += suspects[text]
