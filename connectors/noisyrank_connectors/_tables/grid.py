"""Rows of cells, as delimited text and spreadsheets have them: find the header, square the rest."""

from collections.abc import Collection, Sequence
from typing import Any

from noisyrank_connectors._tables.cells import to_text
from noisyrank_connectors._tables.table import RawChunk, normalized_name

Row = Sequence[Any]
SAMPLE_ROWS = 200


def width(row: Row) -> int:
    """As far as its last cell that is not blank."""
    return max((at for at, cell in enumerate(row, 1) if to_text(cell)), default=0)


def named(row: Row, expected: Collection[str]) -> int:
    return len({normalized_name(to_text(cell)) for cell in row}.intersection(expected))


def header_row(sample: Sequence[Row], expected: Collection[str]) -> int:
    """A title is narrower than the header, and data comes after it, though a cell may say ID."""
    naming = [at for at, row in enumerate(sample) if named(row, expected)]
    if not naming:
        return max(range(len(sample)), key=lambda at: width(sample[at]))
    widest = max(width(sample[at]) for at in naming)
    wide = [at for at in naming if width(sample[at]) >= widest - 1]
    return max(wide, key=lambda at: named(sample[at], expected))


def to_columns(lines: Sequence[int], rows: list[Row], header: Row) -> RawChunk:
    """Turn rows into columns. Blank rows and repeats of the header go; ragged rows are noted."""
    size = len(header)
    if set(map(len, rows)) == {size}:
        columns = list(zip(*rows, strict=True))
        first = columns[0]
        if all(first) and header[0] not in first and not _has_spaces_only(first):
            return lines, columns, {}
    needed = width(header)
    kept: list[tuple[int, Row]] = []
    problems: dict[int, str] = {}
    for line, row in zip(lines, rows, strict=True):
        if not any(map(to_text, row)) or row == header:
            continue
        if len(row) < needed or width(row) > size:
            problems[len(kept)] = f"the row has {len(row)} fields, but the header has {needed}"
        kept.append((line, [*row[:size], *[""] * (size - len(row))]))
    return [line for line, _ in kept], list(zip(*(row for _, row in kept), strict=True)), problems


def _has_spaces_only(cells: Sequence[Any]) -> bool:
    try:
        return any(map(str.isspace, cells))
    except TypeError:
        return True
