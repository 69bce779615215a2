"""A pandas or a Polars data frame as a table. Neither library is imported."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

from noisyrank import InputError
from noisyrank_connectors._tables.records import flatten
from noisyrank_connectors._tables.table import CHUNK_ROWS, RawChunk, Table


class Frame(Protocol):
    """A pandas or a Polars `DataFrame`."""

    @property
    def columns(self) -> Any: ...

    def __len__(self) -> int: ...


def frame_table(frame: Frame) -> Table:
    """Rows are numbered from 0, by their position."""
    columns = _columns(frame)
    return Table("the frame", columns, _chunks(list(columns.values()), len(frame)), unit="row")


def _columns(frame: Any) -> dict[str, list[Any]]:
    if hasattr(frame, "reset_index"):
        # An index that has a name, such as id, is a column like any other.
        named = frame.reset_index() if any(frame.index.names) else frame
        if not named.columns.is_unique:
            raise InputError("the frame has more than one column of the same name: rename one")
        found = named.astype(object).where(named.notna(), None).to_dict("list")
    elif hasattr(frame, "get_columns"):
        found = {
            name: list(map(_present, cells))
            for name, cells in frame.to_dict(as_series=False).items()
        }
    else:
        raise InputError(f"give a file's path or a data frame, and not a {type(frame).__name__}")
    return {
        name: cells
        for title, column in found.items()
        for name, cells in _opened(str(title), column)
    }


def _present(cell: Any) -> Any:
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def _opened(name: str, cells: list[Any]) -> Iterator[tuple[str, list[Any]]]:
    """A column of dictionaries becomes one for each key, as in JSON."""
    if not any(isinstance(cell, dict) for cell in cells):
        yield name, cells
        return
    rows = [flatten(cell, f"{name}:") if isinstance(cell, dict) else {} for cell in cells]
    for key in dict.fromkeys(key for row in rows for key in row):
        yield key, [row.get(key) for row in rows]


def _chunks(columns: list[list[Any]], size: int) -> Iterator[RawChunk]:
    for start in range(0, size, CHUNK_ROWS):
        part = slice(start, start + CHUNK_ROWS)
        yield range(size)[part], [column[part] for column in columns], {}
