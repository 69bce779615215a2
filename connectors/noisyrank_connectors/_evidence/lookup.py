"""A lookup table, such as from surnames to shares, as evidence."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._tables import Chunk, ReadOptions, open_table

_MAX_ROWS = 2_000_000
_TYPESET = str.maketrans("‘’ʼ“”‐–—", "'''\"\"---")


@dataclass(frozen=True)
class LookedUp:
    attribute: str
    groups: tuple[str, ...]
    columns: list[str]
    fingerprint: str
    rows: Mapping[str, int] = field(repr=False)
    values: Floats = field(repr=False)
    """Its last row, all NaN, is for keys that the table lacks."""

    def probabilities(self, chunk: Chunk) -> Floats:
        return self.values[[self.rows.get(_key(text), -1) for text in chunk.texts(*self.columns)]]


def read_lookup(
    path: str | Path, column: str, groups: Mapping[str, Sequence[str]], options: ReadOptions
) -> list[LookedUp]:
    """Evidence for each attribute in the file, joined on the column of that name."""
    rows, kept = dict[str, int](), list[Floats]()
    with open_table(path, [column], options) as table:
        present = {name.partition(":")[0] for name in table.header}
        declared = {name: each for name, each in groups.items() if canonical(name) in present}
        reader = Columns(column, groups=declared).reader(table)
        for chunk in table:
            batch = reader.batch(chunk)
            chunk.check()
            for line, name, values in zip(chunk.lines, batch.ids, batch.values, strict=True):
                if (at := rows.setdefault(_key(name), len(kept))) == len(kept):
                    kept.append(values)
                elif not np.array_equal(kept[at], values, equal_nan=True):
                    raise InputError(
                        f"{table.place(line)}: {name!r} was given other shares earlier"
                    )
            if len(kept) > _MAX_ROWS:
                raise InputError(f"{path} is over the limit of {_MAX_ROWS:,} rows for a lookup")
    if not kept:
        raise InputError(f"{path} has a header but no rows")
    schema = reader.schema
    matrix = np.vstack([*kept, np.full(len(schema.columns), np.nan)])
    return [
        LookedUp(name, schema.groups[name], [column], table.fingerprint, rows, matrix[:, span])
        for name, span in schema.spans.items()
    ]


def _key(text: str) -> str:
    return canonical(unicodedata.normalize("NFKC", text).translate(_TYPESET))
