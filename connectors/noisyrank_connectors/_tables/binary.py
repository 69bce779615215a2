"""Parquet files and Excel workbooks."""

import itertools
import zipfile
from collections.abc import Collection, Iterator
from typing import IO, Any

from noisyrank import InputError
from noisyrank_connectors._base import import_extra
from noisyrank_connectors._tables.cells import DecimalMark
from noisyrank_connectors._tables.grid import (
    SAMPLE_ROWS,
    Row,
    filled,
    header_row,
    names_any,
    squared,
)
from noisyrank_connectors._tables.table import CHUNK_ROWS, RawChunk, Table

MAX_WORKBOOK_BYTES = 512 * 2**20
_MAX_CELLS = 20_000_000
_TOO_MANY_CELLS = "spans over 20 million cells: clear any stray far one, or save it as CSV"


def parquet_table(stream: IO[bytes], name: str) -> Table:
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet")
    arrow = import_extra("pyarrow", "tables", "Reading Parquet")
    damaged = InputError(f"{name} is not a whole Parquet file")

    def flat(table: Any) -> Any:
        """Struct fields become `parent:child` columns."""
        for column in [field.name for field in table.schema if arrow.types.is_struct(field.type)]:
            parts = table.select([column]).flatten()
            for child, values in zip(parts.column_names, parts.columns, strict=True):
                table = table.append_column(f"{column}:{child[len(column) + 1 :]}", values)
            table = table.drop_columns(column)
        return table

    def chunks() -> Iterator[RawChunk]:
        first = 1
        try:
            for batch in file.iter_batches(CHUNK_ROWS):
                columns = flat(arrow.Table.from_batches([batch])).columns
                yield range(first, first + len(batch)), [c.to_pylist() for c in columns], {}
                first += len(batch)
        except (arrow.ArrowException, OSError):
            raise damaged from None

    try:
        file = parquet.ParquetFile(stream)
    except (arrow.ArrowException, OSError):
        raise damaged from None
    return Table(name, flat(file.schema_arrow.empty_table()).column_names, chunks(), unit="row")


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
        sheets = {
            title: _rows(book.get_sheet_by_name(title), name)
            for title in ([sheet] if sheet else book.sheet_names)
        }
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        if "Cell limit" in str(error):
            raise InputError(f"{name} {_TOO_MANY_CELLS}") from None
        raise InputError(f"{name} is damaged, protected by a password, or not a workbook") from None
    rows = _only_sheet(sheets, name, expected)
    at = header_row(rows[:SAMPLE_ROWS], expected)
    chunks = (
        squared(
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
    heads = {title: list(itertools.islice(rows, SAMPLE_ROWS)) for title, rows in sheets.items()}
    used = [title for title, head in heads.items() if any(map(filled, head))]
    fitting = [
        title for title in used if any(names_any(row, expected) for row in heads[title])
    ] or used
    if not fitting:
        raise InputError(f"{name} is empty")
    if len(fitting) > 1:
        raise InputError(f"{name} has several sheets ({', '.join(fitting)}): choose with --sheet")
    return sheets[fitting[0]]
