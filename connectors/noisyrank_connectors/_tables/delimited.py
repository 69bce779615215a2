"""CSV and its relatives."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import IO

from noisyrank import InputError
from noisyrank_connectors._tables.cells import decimal_mark
from noisyrank_connectors._tables.grid import (
    SAMPLE_ROWS,
    Row,
    header_row,
    named,
    to_columns,
    width,
)
from noisyrank_connectors._tables.options import ReadOptions
from noisyrank_connectors._tables.table import MAX_COLUMNS, RawChunk, Table

_LINE_END = re.compile(r"\r\n?|\n")
_CELLS_PER_CHUNK = 40_000
_CHARACTERS_PER_CHUNK = 2**22


def delimited_table(
    text: IO[str], name: str, expected: Collection[str], options: ReadOptions
) -> Table:
    head = text.readlines(2**18)
    samples = {delimiter: _sample(head, delimiter) for delimiter in ",;\t|"}
    delimiter = max(samples, key=lambda d: _fit([row for _, row in samples[d]], expected))
    rows = [row for _, row in samples[delimiter]]
    if not any(map(width, rows)):
        raise InputError(f"{name} is empty, or its first row cannot be read")
    at = -1 if options.header else header_row(rows, expected)
    skipped, header = (0, options.header) if options.header else samples[delimiter][at]
    cells = (cell for row in rows[at + 1 :] for cell in row[:MAX_COLUMNS])
    chunks = _chunks(itertools.chain(head[skipped:], text), name, delimiter, header, skipped)
    return Table(name, header, chunks, decimal=options.decimal or decimal_mark(cells))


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
    size, count = Counter(map(len, split)).most_common(1)[0] if split else (0, 0)
    return any(named(row[:MAX_COLUMNS], expected) for row in split), count, size


def _chunks(
    lines: Iterator[str], name: str, delimiter: str, header: Row, skipped: int
) -> Iterator[RawChunk]:
    first = skipped + 1
    while block := _block(lines, max(_CELLS_PER_CHUNK // len(header), 1)):
        if columns := _plain_columns(block, delimiter, header):
            yield range(first, first + len(block)), columns, {}
            first += len(block)
            continue
        # A quoted field may run on past the block.
        reader = csv.reader(
            itertools.chain(block, lines), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        rows: list[Row] = []
        try:
            rows.extend(itertools.islice(reader, len(block)))
        except csv.Error as error:
            raise InputError(
                f"{name}, line {_first_lines([*rows, []], first)[-1]}: a quote is out of place or "
                f"never closed, or a field is over 128 KiB ({error})"
            ) from None
        one_line_each = reader.line_num == len(rows)
        starts = range(first, first + len(rows)) if one_line_each else _first_lines(rows, first)
        yield to_columns(starts, rows, header)
        first += reader.line_num


def _block(lines: Iterator[str], count: int) -> list[str]:
    """Up to `count` lines, and fewer if they are long."""
    block, size = list[str](), 0
    while size < _CHARACTERS_PER_CHUNK and (
        more := list(itertools.islice(lines, min(64, count - len(block))))
    ):
        block += more
        size += sum(map(len, more))
    return block


def _plain_columns(block: list[str], delimiter: str, header: Row) -> list[list[str]] | None:
    """The fast path, for full rows with no quotes. It makes no list for each row."""
    text, size = "".join(block), len(header)
    if '"' in text or set(map(str.count, block, itertools.repeat(delimiter))) != {size - 1}:
        return None
    text = _LINE_END.sub("\n", text) if "\r" in text else text
    cells = text.removesuffix("\n").replace("\n", delimiter).split(delimiter)
    columns = [cells[at::size] for at in range(size)]
    leading = set(map(str.strip, columns[0]))
    return None if "" in leading or header[0].strip() in leading else columns


def _first_lines(rows: list[Row], first: int) -> Sequence[int]:
    heights = (1 + len(_LINE_END.findall(",".join(row))) for row in rows[:-1])
    return list(itertools.accumulate(heights, initial=first))
