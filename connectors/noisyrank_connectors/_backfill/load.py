"""A full load: from a table to a new live generation."""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyrank import NoisyRankError
from noisyrank_connectors._backfill.collection import Collection, check_groups
from noisyrank_connectors._backfill.dry_run import DryRunStore
from noisyrank_connectors._backfill.rejects import Reject
from noisyrank_connectors._base import StoreError, StoreUnavailable
from noisyrank_connectors._evidence import Columns, RowReader
from noisyrank_connectors._store import Batch, Generation, Insertion
from noisyrank_connectors._tables import Chunk, Table, records_table


@dataclass
class Summary:
    rows: int = 0
    repeated: int = 0
    """Rows that were there already, with the same probabilities."""
    rejected: int = 0
    blank: int = 0
    """Rows that give no attribute at all."""
    documents: int = 0
    generation: int | None = None


def backfill(
    records: Iterable[Mapping[str, Any]],
    *,
    redis: str,
    collection: str,
    groups: Mapping[str, Sequence[str]] | None = None,
    force: bool = False,
) -> int:
    """Load a whole collection into Redis, replacing what was there.

    Records look like `{"id": "7", "gender": {"woman": 0.9, …}}`.

    Returns how many documents it now has. `groups` names a group that the records leave out.
    """
    table = records_table(records)
    reader = Columns(groups=groups or {}).reader(table)
    with Collection(redis, collection) as target:
        return load_table(target, table, reader, force=force).documents


def load_table(
    collection: Collection,
    table: Table,
    reader: RowReader,
    reject: Reject = Chunk.check,
    progress: Callable[[int], None] = lambda rows: None,
    *,
    shards: int | None = None,
    resume: bool = False,
    force: bool = False,
) -> Summary:
    """Stage the table and switch it on. Whatever goes wrong, the live generation is untouched."""
    source = table.fingerprint and f"{table.fingerprint} {reader.fingerprint}"
    for entry in collection.info():  # Check this first, to fail before a long load.
        if entry.state == "live" and not force:
            check_groups(reader.schema, entry.generation)
    if resume:
        generation = _unfinished(collection, source)
    else:
        generation = collection.begin(reader.schema.groups, shards=shards, source=source)
    try:
        summary = feed(
            table, reader, lambda batch: collection._insertion(generation, batch), reject, progress
        )
        if summary.blank and summary.blank + summary.rejected >= summary.rows and not force:
            raise StoreError(f"every probability in {table.name} is blank: are the columns right?")
        summary.documents = collection.commit(generation, force=force, expected=summary.documents)
    except StoreUnavailable as error:
        advice = "add --resume to carry on" if source else "start again"
        raise StoreUnavailable(f"{error} Once it is back, {advice}.") from None
    except NoisyRankError:
        with contextlib.suppress(StoreError):
            collection.abort(generation)
        raise
    summary.generation = generation.number
    return summary


def check_table(
    table: Table,
    reader: RowReader,
    reject: Reject = Chunk.check,
    progress: Callable[[int], None] = lambda rows: None,
) -> Summary:
    """Check every row as `load_table` would, with no Redis."""
    insert = DryRunStore(reader.schema).insert
    return feed(table, reader, lambda batch: lambda: insert(batch), reject, progress)


def feed(
    table: Table,
    reader: RowReader,
    prepare: Callable[[Batch], Insertion],
    reject: Reject,
    progress: Callable[[int], None],
) -> Summary:
    """Write every chunk, each while the next is being read."""
    summary = Summary()

    def settle(chunk: Chunk, batch: Batch, inserted: Future[tuple[int, list[int]]]) -> None:
        repeated, conflicts = inserted.result()
        for row in conflicts:
            problem = (
                f"id {batch.ids[row]!r} is on an earlier {table.unit}, with other probabilities"
            )
            chunk.problems[batch.rows[row]] = problem
        reject(chunk)
        summary.rows += len(chunk)
        summary.repeated += repeated
        summary.rejected += len(chunk.problems)
        summary.blank += int(np.isnan(np.fmax.reduce(batch.values.T)).sum())
        progress(summary.rows)

    with ThreadPoolExecutor(1) as writer:
        previous = None
        for chunk in table:
            batch = reader.batch(chunk)
            current = chunk, batch, writer.submit(prepare(batch))
            if previous:
                settle(*previous)
            previous = current
        if previous:
            settle(*previous)
    summary.documents = summary.rows - summary.repeated - summary.rejected
    return summary


def _unfinished(collection: Collection, source: str) -> Generation:
    """Find the load to resume. All rows are sent again, which also restores any that Redis lost."""
    for entry in reversed(collection.info()):
        whole = entry.state == "unfinished" and entry.documents is not None
        if whole and source and entry.generation.source == source:
            return entry.generation
    raise StoreError(
        f"{collection.name} has no unfinished load of this same input and options to resume"
    )
