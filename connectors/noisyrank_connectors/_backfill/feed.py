"""Takes a table's rows to wherever they are to be stored or checked, and counts them."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from noisyrank_connectors._backfill.rejects import Reject
from noisyrank_connectors._evidence import Estimates, RowReader
from noisyrank_connectors._store import Batch, Census, Inserted, Insertion, Origin
from noisyrank_connectors._tables import Chunk, Table


@dataclass
class Summary:
    rows: int = 0
    repeated: int = 0
    """Rows whose document was there already."""
    rejected: int = 0
    blank: int = 0
    """Rows that give no attribute at all."""
    erased: int = 0
    """Rows that were left out, because their person has been erased."""
    documents: int = 0
    generation: int | None = None
    origins: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each attribute, how many documents are declared, confirmed, inferred and so on."""
    populations: dict[str, dict[str, float] | None] = field(default_factory=dict)
    """What was estimated, by attribute."""
    warnings: list[str] = field(default_factory=list)


class Sink:
    def insertion(self, batch: Batch) -> Insertion:
        raise NotImplementedError

    def add_refusals(self, batch: Batch) -> None:
        """Keep the refusals of rows that are rejected."""

    def settle(self, ids: list[str]) -> bool:
        """Decide between rows that disagree. False if there is no way to."""
        return False


class Feed:
    def __init__(
        self, reader: RowReader, sink: Sink, reject: Reject, progress: Callable[[int], None]
    ) -> None:
        self._reader, self._sink = reader, sink
        self._reject, self._progress = reject, progress
        self._summary = Summary()
        self._census = Census(reader.schema)
        self._population = Estimates(reader)

    def run(self, table: Table) -> Summary:
        """Write every chunk, each while the next is being read."""
        unseen = self._reader.columns if table.holds_documents else []
        with ThreadPoolExecutor(1) as writer:
            previous = None
            for chunk in table:
                unseen = [name for name in unseen if all(c is None for c in chunk.cells(name))]
                batch = self._read(chunk)
                current = chunk, batch, writer.submit(self._sink.insertion(batch))
                if previous:
                    self._finish(*previous)
                previous = current
            if previous:
                self._finish(*previous)
        summary = self._summary
        summary.documents = summary.rows - summary.repeated - summary.rejected - summary.erased
        summary.origins = self._census.as_json()
        summary.warnings += (f"no document of {table.name} has {name}." for name in unseen)
        summary.populations = self._population.shares()
        return summary

    def _read(self, chunk: Chunk) -> Batch:
        good, bad = self._reader.split(chunk)
        self._sink.add_refusals(bad)
        self._population.add(good)
        self._summary.rows += len(good.ids) + len(chunk.problems)  # Others carry only the register.
        return good

    def _finish(self, chunk: Chunk, batch: Batch, sent: Future[Inserted]) -> None:
        inserted = sent.result()
        repeated, conflicts = len(inserted.repeats), inserted.conflicts
        if conflicts and self._sink.settle([str(chunk.lines[batch.rows[at]]) for at in conflicts]):
            repeated += len(conflicts)
        elif conflicts:
            self._note_conflicts(chunk, batch.only(conflicts))
        self._reject(chunk)
        origins = batch.all_origins(self._reader.schema).copy()
        if inserted.origins is not None:  # The generation's own attributes come after ours.
            origins[inserted.with_word] = inserted.origins[:, : origins.shape[1]]
        origins = np.delete(origins, inserted.erased, axis=0)
        self._census.add(origins)
        summary = self._summary
        summary.erased += len(inserted.erased)
        summary.repeated += repeated
        summary.rejected += len(chunk.problems)
        summary.blank += int((origins == Origin.UNKNOWN).all(axis=1).sum())
        self._progress(summary.rows)

    def _note_conflicts(self, chunk: Chunk, conflicts: Batch) -> None:
        self._sink.add_refusals(conflicts.refusals())
        for name, row in zip(conflicts.ids, conflicts.rows, strict=True):
            unit = chunk.table.unit
            chunk.problems[row] = f"id {name!r} is on an earlier {unit}, with other probabilities"
