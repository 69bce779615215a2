"""Lookup tables, such as from surnames and from first names to shares, as evidence."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank._population import combined
from noisyrank_connectors._evidence.evidence import Evidence
from noisyrank_connectors._evidence.keys import ANOTHER_NAME, IN_PARTS, NOT_FOUND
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
        others, parted = np.flatnonzero(rows == ANOTHER_NAME), np.flatnonzero(rows == IN_PARTS)
        ways = {
            "has whole": int((rows >= 0).sum()),
            "has in parts": len(parted),
            "counts among all other names": len(others),
            "lacks": len(lacking),
        }
        for way, count in ways.items():
            what = f"rows have a {table.column} that the lookup for {self.attribute} {way}"
            chunk.table.left_out[what] += count
        if self.unmatched is not None:
            unmatched = *lacking, *(texts[at] for at in others)
            self.unmatched.update((table.column, text) for text in unmatched)
        values = table.rows[rows]
        values[parted] = _blended(table, [table.keys.parts[texts[at]] for at in parted])
        _count_missing_values(table, chunk, texts)
        return np.asarray(values)


def _blended(table: LookupTable, parts: list[list[int]]) -> Floats:
    """The first part is a person's own given name, and usually the surname of their birth.

    A mean is right whether the others come from their own family or from a marriage.
    """
    padded = np.array([[*rows, NOT_FOUND, NOT_FOUND][:3] for rows in parts], np.intp).reshape(-1, 3)
    sums = np.nansum(table.rows[padded] * np.array([4, 2, 1])[:, None], axis=1)
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / sums.sum(axis=1, keepdims=True))


def _count_missing_values(table: LookupTable, chunk: Chunk, texts: list[str]) -> None:
    suspects = Counter(filter(set(_MISSING_VALUES).__contains__, texts))
    for text, row in zip(suspects, table.keys.find_all(list(suspects)), strict=True):
        if row >= 0:
            what = (
                f"rows have the {table.column} {text}, which was looked up as a name. "
                "If it stands for a missing value, leave those cells empty"
            )
            chunk.table.left_out[what] += suspects[text]
