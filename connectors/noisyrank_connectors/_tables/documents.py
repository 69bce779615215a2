"""JSON documents as a table whose columns are fixed beforehand.

A spreadsheet needs guesses, and they rest on its other rows. A document needs none, so here each is
read alone, and means the same whichever others it comes with.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables.fields import field_path, unwrapped, values_at
from noisyrank_connectors._tables.options import ReadOptions
from noisyrank_connectors._tables.table import CHUNK_ROWS, Line, RawChunk, Table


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
    path = field_path(field)
    cells = [record[field] if field in record else values_at(record, path) for record in records]
    return [unwrapped(cell) if type(cell) is list else cell for cell in cells]
