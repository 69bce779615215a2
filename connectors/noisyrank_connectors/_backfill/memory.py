"""A store for use without Redis."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._evidence import Columns
from noisyrank_connectors._store import Lookup, Schema
from noisyrank_connectors._tables import records_table


class MemoryStore:
    """A store that needs no Redis, for tests and small collections. Fill it with `load`.

    It rounds probabilities as Redis's encoding does, so both give the same rankings.
    """

    def __init__(self) -> None:
        self._collections: dict[str, tuple[Schema, dict[str, bytes], Floats]] = {}

    def load(self, collection: str, records: Iterable[Mapping[str, Any]]) -> None:
        """Replace a collection with records such as `{"id": "7", "gender": {"woman": 0.9, …}}`."""
        table = records_table(records)
        reader = Columns().reader(table)
        schema, stored = reader.schema, dict[str, bytes]()
        for batch in reader.batches(table):
            packed = schema.encode(batch.values)
            for row, name in enumerate(batch.ids):
                record = packed[row * schema.width : (row + 1) * schema.width]
                if stored.setdefault(name, record) != record:
                    raise InputError(f"id {name!r} was already given other probabilities")
        mean = np.array(schema.mean(schema.decode(list(stored.values()))))
        self._collections[collection] = schema, stored, mean

    def lookup(self, collection: str, ids: list[str]) -> Lookup | None:
        """The documents' probabilities, or None if the collection has never been loaded."""
        if collection not in self._collections:
            return None
        schema, stored, mean = self._collections[collection]
        return Lookup(schema, schema.decode([stored.get(name) for name in ids]), mean)
