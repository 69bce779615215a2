"""CSV and its relatives."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import IO

from noisyrank import InputError
from noisyrank_connectors._tables.cells import DecimalMark, decimal_mark
from noisyrank_connectors._tables.grid import (
    SAMPLE_ROWS,
    Row,
    filled,
    header_row,
    names_any,
    squared,
)
from noisyrank_connectors._tables.table import MAX_COLUMNS, RawChunk, Table

_LINE_END = re.compile(r"\r\n?|\n")
_CELLS_PER_CHUNK = 40_000


def delimited_table(
    text: IO[str], name: str, expected: Collection[str], decimal: DecimalMark | None
) -> Table:
    head = text.readlines(2**18)
    samples = {delimiter: _sample(head, delimiter) for delimiter in ",;\t|"}
    delimiter = max(samples, key=lambda d: _fit([row for _, row in samples[d]], expected))
    rows = [row for _, row in samples[delimiter]]
    if not any(map(filled, rows)):
        raise InputError(f"{name} is empty, or its first row cannot be read")
    at = header_row(rows, expected)
    skipped = samples[delimiter][at][0]
    cells = (cell for row in rows[at + 1 :] for cell in row[:MAX_COLUMNS])
    chunks = _chunks(itertools.chain(head[skipped:], text), name, delimiter, rows[at], skipped)
    return Table(name, rows[at], chunks, decimal=decimal or decimal_mark(cells))


def _sample(lines: list[str], delimiter: str) -> list[tuple[int, Row]]:
    """The first rows under a delimiter, each with the line that it ends on."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, Row]] = []
    with contextlib.suppress(csv.Error):
        rows.extend((reader.line_num, row) for row in itertools.islice(reader, SAMPLE_ROWS))
    return rows


def _fit(rows: list[Row], expected: Collection[str]) -> tuple[bool, int, int]:
    """How much like a table the rows are: a known header, then even widths, then more columns."""
    split = [row for row in rows if len(row) > 1]
    width, count = Counter(map(len, split)).most_common(1)[0] if split else (0, 0)
    return any(names_any(row[:MAX_COLUMNS], expected) for row in split), count, width


def _chunks(
    lines: Iterator[str], name: str, delimiter: str, header: Row, skipped: int
) -> Iterator[RawChunk]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        first = skipped + reader.line_num + 1
        rows: list[Row] = []
        try:
            rows.extend(itertools.islice(reader, max(_CELLS_PER_CHUNK // len(header), 1)))
        except csv.Error as error:
            line = _first_lines([*rows, []], first)[-1]
            raise InputError(
                f"{name}, line {line}: a quote is out of place or never closed, "
                f"or a field is over 128 KiB ({error})"
            ) from None
        if not rows:
            return
        one_line_each = skipped + reader.line_num + 1 == first + len(rows)
        starts = range(first, first + len(rows)) if one_line_each else _first_lines(rows, first)
        yield squared(starts, rows, header)


def _first_lines(rows: list[Row], first: int) -> Sequence[int]:
    heights = (1 + len(_LINE_END.findall(",".join(row))) for row in rows[:-1])
    return list(itertools.accumulate(heights, initial=first))
