"""A lookup table, such as from surnames to shares, as evidence."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._tables import Chunk, ReadOptions, open_table

_MAX_ROWS = 2_000_000
_SUFFIX = re.compile(r"[ ,]+(jr|sr|ii|iii|iv|esq|phd|md)\.?$")
_UNDOTTED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
_TYPESET = str.maketrans("‘’ʼ“”‐–—", "'''\"\"---")


@dataclass(frozen=True)
class LookedUp:
    attribute: str
    groups: tuple[str, ...]
    columns: list[str]
    fingerprint: str
    keys: "Keys" = field(repr=False)
    values: Floats = field(repr=False)
    """Its last row, all NaN, is for keys that the table lacks."""
    notes: Sequence[str] = field(repr=False)

    def probabilities(self, chunk: Chunk) -> Floats:
        texts = chunk.texts(*self.columns)
        for note in self.notes:
            chunk.table.note(note)
        found = {text: self.keys.find(text) for text in set(texts)}
        rows = [found[text] for text in texts]
        lacking = [text for text in texts if text and found[text] < 0]
        self.keys.unmatched.update(lacking)
        what = f"rows have a {self.columns[0]} that the lookup for {self.attribute} lacks"
        chunk.table.left_out[what] += len(lacking)
        return self.values[rows]


class Keys:
    """Names match exactly if they can, and otherwise as a census would spell them."""

    def __init__(self, rows: Mapping[str, int]) -> None:
        self._rows, self._without_punctuation = rows, dict[str, int]()
        for key in sorted(
            rows, key=lambda key: key != _without_punctuation(key)
        ):  # The plain spelling wins.
            self._without_punctuation.setdefault(_without_punctuation(key), rows[key])
        self._without_punctuation.pop("", None)
        self.unmatched = set[str]()

    def find(self, text: str) -> int:
        key = _key(text)
        if key in self._rows:
            return self._rows[key]
        return self._without_punctuation.get(
            _without_punctuation(key),
            self._without_punctuation.get(_without_punctuation(_SUFFIX.sub("", key)), -1),
        )


def read_lookup(
    path: str | Path, column: str, layout: Columns, options: ReadOptions, key: str | None = None
) -> list[LookedUp]:
    """Evidence for each attribute in the file, whose column `key` is joined to `column`."""
    rows, kept = dict[str, int](), list[Floats]()
    with open_table(path, [key or column], replace(options, float_ids="keep")) as table:
        if (key or column) not in table:
            raise InputError(
                f"{path} has no column named {key or column}: name it with --lookup-key"
            )
        renamed = {name: source for name, source in layout.renamed.items() if source in table}
        present = {canonical(name).partition(":")[0] for name in (*table.header, *renamed)}
        declared = {
            name: each for name, each in layout.groups.items() if canonical(name) in present
        }
        reader = Columns(key or column, renamed=renamed, groups=declared).reader(table)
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
    schema, keys = reader.schema, Keys(rows)
    matrix = np.vstack([*kept, np.full(len(schema.columns), np.nan)])
    return [
        LookedUp(
            name,
            schema.groups[name],
            [column],
            table.fingerprint,
            keys,
            matrix[:, span],
            table.notes,
        )
        for name, span in schema.spans.items()
    ]


def _key(text: str) -> str:
    return canonical(unicodedata.normalize("NFKC", text).translate(_TYPESET))


def _without_punctuation(key: str) -> str:
    """Without accents, apostrophes, hyphens, stops or spaces."""
    if not key.isascii():
        key = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", key.translate(_UNDOTTED)))
    return re.sub(r"['`´\-. ]", "", key)
