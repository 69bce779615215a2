"""Rows of cells, as delimited text and spreadsheets have them: find the header, square the rest."""

from collections.abc import Collection, Sequence
from typing import Any

from noisyrank_connectors._tables.cells import to_text
from noisyrank_connectors._tables.table import RawChunk, normalized_name

Row = Sequence[Any]
SAMPLE_ROWS = 200


def filled(row: Row) -> int:
    return sum(1 for cell in row if to_text(cell))


def names_any(row: Row, expected: Collection[str]) -> bool:
    return any(normalized_name(to_text(cell)) in expected for cell in row)


def header_row(sample: Sequence[Row], expected: Collection[str]) -> int:
    """The fullest row that names an expected column, or else the first of the fullest rows."""
    rows = [at for at, row in enumerate(sample) if names_any(row, expected)] or range(len(sample))
    return max(rows, key=lambda at: filled(sample[at]))


def to_columns(lines: Sequence[int], rows: list[Row], header: Row) -> RawChunk:
    """Turn rows into columns. Blank rows and repeats of the header go; ragged rows are noted."""
    width = len(header)
    if set(map(len, rows)) == {width}:
        columns = list(zip(*rows, strict=True))
        first = columns[0]
        if all(first) and header[0] not in first and not _has_spaces_only(first):
            return lines, columns, {}
    needed = max((at + 1 for at, cell in enumerate(header) if to_text(cell)), default=0)
    kept: list[tuple[int, Row]] = []
    problems: dict[int, str] = {}
    for line, row in zip(lines, rows, strict=True):
        if not any(map(to_text, row)) or row == header:
            continue
        if len(row) < needed or filled(row[width:]):
            problems[len(kept)] = f"the row has {len(row)} fields, but the header has {needed}"
        kept.append((line, [*row[:width], *[""] * (width - len(row))]))
    return [line for line, _ in kept], list(zip(*(row for _, row in kept), strict=True)), problems


def _has_spaces_only(cells: Sequence[Any]) -> bool:
    try:
        return any(map(str.isspace, cells))
    except TypeError:
        return True
