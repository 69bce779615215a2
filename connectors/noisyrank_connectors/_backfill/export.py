"""The live generation, as a file that a backfill reads back whole."""

import csv
import json
from typing import IO

from noisyrank_connectors._backfill.collection import Collection
from noisyrank_connectors._tables import guarded


def write_json_lines(collection: Collection, file: IO[str]) -> None:
    file.writelines(json.dumps(record) + "\n" for record in collection.export())


def write_csv(collection: Collection, file: IO[str]) -> None:
    schema = collection._require_live().schema
    cells = [(name, group) for name, groups in schema.groups.items() for group in groups]
    writer = csv.writer(file)
    writer.writerow(["id", *map(guarded, schema.columns)])
    writer.writerows(
        [guarded(record["id"]), *(record.get(name, {}).get(group) for name, group in cells)]
        for record in collection.export()
    )
