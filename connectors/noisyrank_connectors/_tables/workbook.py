"""Excel workbooks.

calamine reads them quickly, but gives an error cell as a blank, and unpacks a sheet as a full grid,
so that one far cell can cost gigabytes. Where either may happen, openpyxl looks first.
"""

import warnings
import zipfile
from collections.abc import Collection
from typing import IO, Any

from noisyrank import InputError
from noisyrank_connectors._base import import_extra
from noisyrank_connectors._tables.cells import ErrorValue
from noisyrank_connectors._tables.grid import SAMPLE_ROWS, Row, header_row, named, to_columns, width
from noisyrank_connectors._tables.options import ReadOptions
from noisyrank_connectors._tables.table import CHUNK_ROWS, Table

_MAX_BYTES, _FEW_BYTES = 512 * 2**20, 2**20
_MAX_CELLS, _SPARSE_CELLS = 20_000_000, 2_000_000


def workbook_table(
    stream: IO[bytes], name: str, expected: Collection[str], options: ReadOptions
) -> Table:
    calamine = import_extra("python_calamine", "tables", "Reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(_within_limit(stream, name))
        if options.sheet not in (None, *book.sheet_names):
            titles = ", ".join(book.sheet_names)
            raise InputError(f"{name} has no sheet {options.sheet!r}, only {titles}")
        wanted = [options.sheet] if options.sheet else book.sheet_names
        errors = _error_cells(stream, name, wanted)
        sheets = {title: _rows(book.get_sheet_by_name(title), name) for title in wanted}
    except InputError:
        raise
    except Exception:  # Each library has its own errors for a broken file, and so has XML.
        raise InputError(f"{name} is damaged, protected by a password, or not a workbook") from None
    for title, cell in errors:
        sheets[title][cell.row - 1][cell.column - 1] = ErrorValue(cell.value, cell.coordinate)
    rows: list[Row] = _only_sheet(sheets, name, expected)
    at = header_row(rows[:SAMPLE_ROWS], expected)
    parts = (slice(start, start + CHUNK_ROWS) for start in range(at + 1, len(rows), CHUNK_ROWS))
    chunks = (to_columns(range(1, len(rows) + 1)[part], rows[part], rows[at]) for part in parts)
    return Table(name, rows[at], chunks, unit="row", decimal=options.decimal)


def _within_limit(stream: IO[bytes], name: str) -> IO[bytes]:
    if zipfile.is_zipfile(stream) and _unpacked_size(zipfile.ZipFile(stream)) > _MAX_BYTES:
        raise InputError(f"{name} unpacks to over 512 MiB: save it as CSV or Parquet")
    stream.seek(0)
    return stream


def _unpacked_size(archive: zipfile.ZipFile) -> int:
    return sum(entry.file_size for entry in archive.infolist())


def _error_cells(stream: IO[bytes], name: str, titles: list[str]) -> list[tuple[str, Any]]:
    """It also refuses a sheet that reaches too far. openpyxl is slow, so a large sheet is gone
    through only if it has an error, or says that it has more cells than the file has bytes."""
    archive = zipfile.ZipFile(stream) if zipfile.is_zipfile(stream) else None
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return []
    openpyxl, size = (
        import_extra("openpyxl", "tables", "Reading a workbook"),
        _unpacked_size(archive),
    )
    is_doubtful = size < _FEW_BYTES or any(b't="e"' in archive.read(n) for n in archive.namelist())
    errors = []
    with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for sheet in (each for each in book.worksheets if each.title in titles):
            if is_doubtful or (sheet.max_row or 0) * (sheet.max_column or 0) > size:
                sheet.reset_dimensions()
                rows = columns = filled = 0
                for cell in (c for row in sheet.iter_rows() for c in row if c.value is not None):
                    rows, columns, filled = cell.row, max(columns, cell.column), filled + 1
                    errors += [(sheet.title, cell)] if cell.data_type == "e" else []
                _check_span(name, sheet.title, rows * columns, max(_SPARSE_CELLS, 20 * filled))
    return errors


def _rows(sheet: Any, name: str) -> list[Any]:
    last_row, last_column = sheet.end or (0, 0)
    _check_span(name, sheet.name, (last_row + 1) * (last_column + 1), _MAX_CELLS)
    return list(sheet.to_python(skip_empty_area=False))


def _check_span(name: str, title: str, cells: int, limit: int) -> None:
    if cells > min(limit, _MAX_CELLS):
        raise InputError(
            f"{name}, sheet {title}: it spans {cells:,} cells. A sheet may span 20 million cells, "
            "or 2 million if few are filled. Clear any stray far one, or save it as CSV"
        )


def _only_sheet(sheets: dict[str, list[Any]], name: str, expected: Collection[str]) -> list[Row]:
    heads = {title: rows[:SAMPLE_ROWS] for title, rows in sheets.items()}
    used = [title for title, head in heads.items() if any(map(width, head))]
    fitting = [title for title in used if any(named(row, expected) for row in heads[title])] or used
    if not fitting:
        raise InputError(f"{name} is empty")
    if len(fitting) > 1:
        raise InputError(f"{name} has several sheets ({', '.join(fitting)}): choose with --sheet")
    return sheets[fitting[0]]
