"""Tables of records: JSON Lines, and Python mappings. `{"a": {"b": 1}}` fills the column `a:b`."""

import functools
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

from noisyrank import InputError
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables.table import CHUNK_ROWS, MAX_COLUMNS, Line, RawChunk, Table

_Numbered = tuple[Line, dict[str, Any] | str]
"""A record's line, and its flattened fields or else what is wrong with it."""

_canonical = functools.lru_cache(maxsize=4096)(canonical)


def records_table(records: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> Table:
    """The header is `columns` and the fields of the first chunk."""
    numbered = ((number, _fields(record)) for number, record in enumerate(records, 1))
    head = list(itertools.islice(numbered, CHUNK_ROWS))
    header = list(dict.fromkeys([*map(canonical, columns), *_header(head)]))
    chunks = _chunks(itertools.chain(head, numbered), header)
    return Table("the records", header, chunks, unit="record")


def json_lines_table(text: IO[str], name: str) -> Table:
    """Reads the file twice, as a field may first appear on the last line."""
    header = _header(_parsed(text))
    if not header:
        raise InputError(f"{name}, line 1: JSON Lines has one whole JSON object on each line")
    text.seek(0)
    return Table(name, header, _chunks(_parsed(text), header), nested=True)


def flatten(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, Mapping):
            fields |= flatten(value, f"{prefix}{key}:")
        else:
            fields[_canonical(f"{prefix}{key}")] = value
    return fields


def _fields(record: object) -> dict[str, Any] | str:
    return flatten(record) if isinstance(record, Mapping) else "the record is not an object"


def _parsed(text: IO[str]) -> Iterator[_Numbered]:
    # Numbers stay text, so that an id keeps all of its digits. A bare NaN must not: Nan is a name.
    decode = json.JSONDecoder(parse_int=str, parse_float=str).decode
    for number, line in enumerate(text, 1):
        if line := line.strip().strip("\ufeff\x1a"):
            try:
                yield number, _fields(decode(line))
            except json.JSONDecodeError as error:
                yield number, f"the line is not JSON ({error.msg.lower()}, column {error.colno})"
            except RecursionError:
                yield number, "the line is nested too deeply"


def _header(records: Iterable[_Numbered]) -> list[str]:
    names: dict[str, Any] = {}
    for _, fields in records:
        if not isinstance(fields, str):
            names |= fields
        if len(names) > MAX_COLUMNS:
            break
    parents = {name.rpartition(":")[0] for name in names}  # Where one is null, it is no column.
    return [name for name in names if name not in parents]


def _chunks(records: Iterator[_Numbered], header: list[str]) -> Iterator[RawChunk]:
    known = set(header)
    parents = {name.rpartition(":")[0] for name in header}
    while chunk := list(itertools.islice(records, CHUNK_ROWS)):
        rows, problems = [], {}
        for row, (_, fields) in enumerate(chunk):
            if isinstance(fields, str):
                problems[row], fields = fields, {}
            for name in fields.keys() - known:
                if ":" in name and name not in parents:
                    problems[row] = f"{name} is in none of the first records: name its column"
            for name in fields.keys() & parents:
                if fields[name] not in (None, ""):
                    problems[row] = f"{name} is one value here, but an object in other records"
            rows.append(fields)
        yield (
            [line for line, _ in chunk],
            [[row.get(name) for row in rows] for name in header],
            problems,
        )
