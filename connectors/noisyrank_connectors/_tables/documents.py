"""JSON documents as a table whose columns are fixed beforehand.

A spreadsheet needs guesses, and they rest on its other rows. A document needs none, so here each is
read alone, and means the same whichever others it comes with.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables.options import ReadOptions
from noisyrank_connectors._tables.table import CHUNK_ROWS, Line, RawChunk, Table

_Path = tuple[str, ...]


def documents_table(
    documents: Iterable[tuple[Line, Mapping[str, Any]]],
    fields: Sequence[str],
    name: str,
    unit: str,
    options: ReadOptions | None = None,
) -> Table:
    """`fields` are paths, as `a.b` or `a:b`. One that a document lacks is blank there."""
    distinct = list({canonical(field): field for field in fields}.values())
    table = Table(name, distinct, _chunks(iter(documents), distinct), unit=unit)
    table.options = options or table.options
    table.holds_documents = True
    return table


def _chunks(
    documents: Iterator[tuple[Line, Mapping[str, Any]]], fields: list[str]
) -> Iterator[RawChunk]:
    while chunk := list(itertools.islice(documents, CHUNK_ROWS)):
        lines, records = zip(*chunk, strict=True)
        yield lines, [_column(records, field) for field in fields], {}


def _column(records: Sequence[Mapping[str, Any]], field: str) -> list[Any]:
    path = _path(field)
    cells = [record[field] if field in record else _values(record, path) for record in records]
    return [_unwrapped(cell) if type(cell) is list else cell for cell in cells]


def _values(node: Any, path: _Path) -> list[Any]:
    """Every value at a path. As in OpenSearch, a key may hold dots, and lists are looked into."""
    if not path:
        return [] if node is None else [node]
    if isinstance(node, list | tuple):
        return [value for item in node for value in _values(item, path)]
    found = []
    for key, inner in node.items() if isinstance(node, Mapping) else ():
        steps = _path(key)
        if path[: len(steps)] == steps:
            found += _values(inner, path[len(steps) :])
    return found


def _unwrapped(cell: Any) -> Any:
    """OpenSearch takes a list of one value as that value, and an empty list as none."""
    while isinstance(cell, list) and len(cell) <= 1:
        cell = cell[0] if cell else None
    return cell


@functools.lru_cache(4096)
def _path(name: object) -> _Path:
    return tuple(canonical(str(name).replace(".", ":")).split(":"))
