"""Parquet files."""

from collections.abc import Iterator
from typing import IO, Any

from noisyrank import InputError
from noisyrank_connectors._base import import_extra
from noisyrank_connectors._tables.table import CHUNK_ROWS, RawChunk, Table


def parquet_table(stream: IO[bytes], name: str) -> Table:
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet")
    arrow = import_extra("pyarrow", "tables", "Reading Parquet")
    damaged = InputError(f"{name} is not a whole Parquet file")

    def leaves(path: str, column: Any) -> Iterator[tuple[str, Any]]:
        """Struct fields become `parent:child` columns, however deep."""
        if not arrow.types.is_struct(column.type):
            yield path, column
            return
        for child, values in zip(column.type, column.flatten(), strict=True):
            yield from leaves(f"{path}:{child.name}", values)

    def flat(batch: Any) -> list[tuple[str, Any]]:
        named = zip(batch.schema.names, batch.columns, strict=True)
        return [leaf for path, column in named for leaf in leaves(path, column)]

    def cells(column: Any) -> list[Any]:
        if arrow.types.is_timestamp(
            column.type
        ):  # Python's datetimes lack nanoseconds and some time zones.
            column = column.cast(arrow.timestamp(column.type.unit)).cast(arrow.string())
        try:
            return list(column.to_pylist())
        except (ValueError, OverflowError, KeyError):
            return [None if missing else "(unreadable)" for missing in column.is_null().to_pylist()]

    def chunks() -> Iterator[RawChunk]:
        first = 1
        try:
            for batch in file.iter_batches(CHUNK_ROWS):
                yield range(first, first + len(batch)), [cells(c) for _, c in flat(batch)], {}
                first += len(batch)
        except (arrow.ArrowException, OSError):
            raise damaged from None

    try:
        file = parquet.ParquetFile(stream)
    except (arrow.ArrowException, OSError):
        raise damaged from None
    header = [path for path, _ in flat(file.schema_arrow.empty_table())]
    return Table(name, header, chunks(), unit="row", nested=True)
