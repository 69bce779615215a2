"""Finds repeated ids without Redis, for dry runs, in 16 bytes a document."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from noisyrank_connectors._backfill.feed import Feed, Sink, Summary
from noisyrank_connectors._backfill.rejects import Reject
from noisyrank_connectors._evidence import RowReader
from noisyrank_connectors._store import Batch, Inserted, Insertion, Schema
from noisyrank_connectors._tables import Chunk, Table

_Hashes = NDArray[np.int64]


class DryRunStore(Sink):
    """Keeps 64-bit hashes of ids and records, in sorted runs that merge as they grow."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._runs: list[tuple[_Hashes, _Hashes]] = []

    def insertion(self, batch: Batch) -> Insertion:
        return lambda: self.insert(batch)

    def insert(self, batch: Batch) -> Inserted:
        if not batch.ids:
            return Inserted()
        packed = np.frombuffer(
            self._schema.encode(batch.values, batch.origins), f"V{self._schema.width}"
        )
        ids, records = (np.array(list(map(hash, part))) for part in (batch.ids, packed.tolist()))
        keys, first, which = np.unique(ids, return_index=True, return_inverse=True)
        standing, new = records[first], np.ones(len(keys), dtype=bool)
        for old_keys, old_records in self._runs:
            at = np.searchsorted(old_keys, keys).clip(max=len(old_keys) - 1)
            seen = old_keys[at] == keys
            standing[seen], new[seen] = old_records[at[seen]], False
        if new.any():
            self._add(keys[new], standing[new])
        is_same = records == standing[which]
        repeats = np.setdiff1d(np.flatnonzero(is_same), first[new])
        return Inserted(repeats.tolist(), np.flatnonzero(~is_same).tolist())

    def _add(self, keys: _Hashes, records: _Hashes) -> None:
        while self._runs and len(self._runs[-1][0]) <= min(len(keys), 2**20):
            old_keys, old_records = self._runs.pop()
            at = np.searchsorted(old_keys, keys)
            keys, records = np.insert(old_keys, at, keys), np.insert(old_records, at, records)
        self._runs.append((keys, records))


def check_table(
    table: Table,
    reader: RowReader,
    reject: Reject = Chunk.check,
    progress: Callable[[int], None] = lambda rows: None,
) -> Summary:
    """Check every row as a load would, with no Redis."""
    return Feed(reader, DryRunStore(reader.schema), reject, progress).run(table)
