"""Python records, checked against a schema that is already fixed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from noisyrank import InputError
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._store import REGISTER_COLUMN, Batch, Schema
from noisyrank_connectors._tables import Table, documents_table, records_table


def batches_of(
    records: Iterable[Mapping[str, Any]],
    schema: Schema,
    columns: Columns | None = None,
    person_field: str | None = None,
) -> Iterator[Batch]:
    """Without `columns`, the records hold probabilities under the schema's own names."""
    if columns is None:
        columns = Columns(groups=schema.groups, person_field=person_field)
        table = records_table(records, columns=["id", *schema.columns, REGISTER_COLUMN])
    else:
        table = table_of(records, columns)
    reader = columns.reader(table)
    if reader.schema != schema:
        raise InputError(
            f"the records give {', '.join(reader.schema.columns)}, "
            f"but the generation holds {', '.join(schema.columns)}"
        )
    return reader.batches(table)


def table_of(records: Iterable[Mapping[str, Any]], columns: Columns) -> Table:
    """Records with the fields that sources read. Each is judged alone, as a writer sees few."""
    return documents_table(_numbered(records), columns.fields, "the records", "record")


def _numbered(records: Iterable[Mapping[str, Any]]) -> Iterator[tuple[int, Mapping[str, Any]]]:
    for number, record in enumerate(records, 1):
        if not isinstance(record, Mapping):
            raise InputError(f"the records, record {number}: the record is not an object")
        yield number, record
