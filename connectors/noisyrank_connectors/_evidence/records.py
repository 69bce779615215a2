"""Python records, checked against a schema that is already fixed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from noisyrank import InputError
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._store import Batch, Schema
from noisyrank_connectors._tables import records_table


def batches_of(records: Iterable[Mapping[str, Any]], schema: Schema) -> Iterator[Batch]:
    table = records_table(records, columns=["id", *schema.columns])
    reader = Columns(groups=schema.groups).reader(table)
    if reader.schema != schema:
        raise InputError(
            f"the records give {', '.join(reader.schema.columns)}, "
            f"but the generation holds {', '.join(schema.columns)}"
        )
    return reader.batches(table)
