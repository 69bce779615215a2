"""The live generation, as a file that a backfill reads back whole."""

import csv
import json
from collections.abc import Iterator
from typing import IO, Any

from noisyrank_connectors._store import Writer
from noisyrank_connectors._tables import guarded


def exported(writer: Writer) -> Iterator[dict[str, Any]]:
    """Somebody who has opted out of every attribute is left out."""
    live = writer.documents.require_live()
    schema = live.schema
    for batch in writer.documents.scan(live, strict=True):
        withdrawn = batch.with_withdrawn(schema).withdrawn
        for name, row in zip(batch.ids, batch.values, strict=True):
            if name not in withdrawn:
                yield {"id": name, **schema.document(row)}


def write_json_lines(writer: Writer, file: IO[str]) -> None:
    file.writelines(json.dumps(record) + "\n" for record in exported(writer))


def write_csv(writer: Writer, file: IO[str]) -> None:
    schema = writer.documents.require_live().schema
    cells = [(name, group) for name, groups in schema.groups.items() for group in groups]
    table = csv.writer(file)
    table.writerow(["id", *map(guarded, schema.columns)])
    table.writerows(
        [guarded(record["id"]), *(record.get(name, {}).get(group) for name, group in cells)]
        for record in exported(writer)
    )
