"""Excel workbooks."""

import itertools
import zipfile
import zlib
from collections.abc import Collection
from typing import IO, Any
from xml.etree import ElementTree

from noisyrank import InputError
from noisyrank_connectors._base import import_extra
from noisyrank_connectors._tables.cells import DecimalMark
from noisyrank_connectors._tables.grid import (
    SAMPLE_ROWS,
    Row,
    filled,
    header_row,
    names_any,
    to_columns,
)
from noisyrank_connectors._tables.sheet_scan import scan_sheets
from noisyrank_connectors._tables.table import CHUNK_ROWS, Table

MAX_WORKBOOK_BYTES = 512 * 2**20
_MAX_CELLS, _SPARSE_CELLS = 20_000_000, 2_000_000
_TOO_MANY_CELLS = "spans over 20 million cells: clear any stray far one, or save it as CSV"


def workbook_table(
    stream: IO[bytes],
    name: str,
    expected: Collection[str],
    sheet: str | None,
    decimal: DecimalMark | None,
) -> Table:
    calamine = import_extra("python_calamine", "tables", "Reading a workbook")
    try:
        _check_size(stream, name)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{name} has no sheet {sheet!r}, only {', '.join(book.sheet_names)}")
        titles = [sheet] if sheet else book.sheet_names
        surveys = scan_sheets(stream, titles)
        for title, found in surveys.items():
            # A sheet is unpacked as a full grid, so one far cell can cost gigabytes.
            if found.span > _MAX_CELLS or found.span > max(_SPARSE_CELLS, 20 * found.filled):
                raise InputError(
                    f"{name}, sheet {title}: its {found.filled:,} cells reach as far as "
                    f"{found.corner}. A sheet may span 20 million cells, or 2 million if few are "
                    "filled. Clear any stray far one, or save it as CSV"
                )
        sheets = {title: _rows(book.get_sheet_by_name(title), name) for title in titles}
        for title, found in surveys.items():
            found.mark_errors(sheets[title])
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
    ) as error:
        if "Cell limit" in str(error):
            raise InputError(f"{name} {_TOO_MANY_CELLS}") from None
        raise InputError(f"{name} is damaged, protected by a password, or not a workbook") from None
    rows = _only_sheet(sheets, name, expected)
    at = header_row(rows[:SAMPLE_ROWS], expected)
    chunks = (
        to_columns(
            range(start + 1, len(rows) + 1)[:CHUNK_ROWS], rows[start : start + CHUNK_ROWS], rows[at]
        )
        for start in range(at + 1, len(rows), CHUNK_ROWS)
    )
    return Table(name, rows[at], chunks, unit="row", decimal=decimal)


def _rows(sheet: Any, name: str) -> list[Row]:
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > _MAX_CELLS:
        raise InputError(f"{name} {_TOO_MANY_CELLS}")
    return list(sheet.to_python(skip_empty_area=False))


def _check_size(stream: IO[bytes], name: str) -> None:
    if zipfile.is_zipfile(stream):
        with zipfile.ZipFile(stream) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"{name} unpacks to over 512 MiB: save it as CSV or Parquet")
    stream.seek(0)


def _only_sheet(sheets: dict[str, list[Row]], name: str, expected: Collection[str]) -> list[Row]:
    hit_keys = {title: list(itertools.islice(rows, SAMPLE_ROWS)) for title, rows in sheets.items()}
    used = [title for title, head in hit_keys.items() if any(map(filled, head))]
    fitting = [
        title for title in used if any(names_any(row, expected) for row in hit_keys[title])
    ] or used
    if not fitting:
        raise InputError(f"{name} is empty")
    if len(fitting) > 1:
        raise InputError(f"{name} has several sheets ({', '.join(fitting)}): choose with --sheet")
    return sheets[fitting[0]]
