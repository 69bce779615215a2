"""The live generation and its part of the register, as a file that a backfill reads back whole."""

import csv
import itertools
import json
import typing
from collections.abc import Iterator
from typing import IO, Any

from noisyrank_connectors._store import REGISTER_COLUMN, Entry, Kind, Writer, register_cell
from noisyrank_connectors._tables import guarded

_Entries = dict[str, list[Entry]]


def exported(writer: Writer) -> Iterator[dict[str, Any]]:
    yield from _records(writer, _entries(writer))


def write_json_lines(writer: Writer, file: IO[str]) -> None:
    file.writelines(json.dumps(record) + "\n" for record in exported(writer))


def write_csv(writer: Writer, file: IO[str]) -> None:
    schema, entries = writer.documents.require_live().schema, _entries(writer)
    cells = [(name, group) for name, groups in schema.groups.items() for group in groups]
    more = [REGISTER_COLUMN] if entries else []
    table = csv.writer(file)
    table.writerow(["id", *map(guarded, schema.columns), *more])
    for record in _records(writer, entries):
        shares = (record.get(name, {}).get(group) for name, group in cells)
        table.writerow([guarded(record["id"]), *shares, *map(record.get, more)])


def _entries(writer: Writer) -> _Entries:
    writer.documents.require_live()
    writer.answers.restore()
    by_key: _Entries = {}
    for entry in itertools.chain.from_iterable(map(writer.answers.entries, typing.get_args(Kind))):
        by_key.setdefault(entry.key, []).append(entry)
    return by_key


def _records(writer: Writer, entries: _Entries) -> Iterator[dict[str, Any]]:
    live = writer.documents.require_live()
    schema, absent = live.schema, set(entries)
    for batch in writer.documents.scan(live, strict=True):
        absent.difference_update(batch.ids)
        for name, row in zip(batch.ids, batch.values, strict=True):
            record: dict[str, Any] = {"id": name, **schema.document(row)}
            if name in entries:
                record[REGISTER_COLUMN] = register_cell(entries[name], is_document=True)
            yield record
    for name in sorted(absent):
        yield {"id": name, REGISTER_COLUMN: register_cell(entries[name], is_document=False)}
