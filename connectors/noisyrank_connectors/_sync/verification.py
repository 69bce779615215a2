"""Compares every document of an index with the store, and mends those that differ.

The first pass reads the index as it was at one moment, and notes the documents that look wrong.
Some of those have only changed since, or are copies that do not count. So the second pass asks the
primaries about each of them again.
"""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from noisyrank_connectors._opensearch import Hit
from noisyrank_connectors._store import CheckResult
from noisyrank_connectors._sync.erasure import Erasure
from noisyrank_connectors._sync.jobs import Job, NeedsLoad, many
from noisyrank_connectors._sync.spool import Spool
from noisyrank_connectors._sync.updater import Updater
from noisyrank_connectors._tables import Chunk

_Version = tuple[str, str, int]
"""A document's id, index and sequence number."""
_TRIES = 5


@dataclass(frozen=True)
class Verification:
    updater: Updater
    result: CheckResult
    """It is filled in as the check goes on."""
    is_followed: bool
    """If so, a document that changes during the check is the follower's, and is not counted."""

    def run(self, *, repair: bool) -> Job[None]:
        """Extra documents are only counted. Erasing them is `Erasure`'s task."""
        result = self.result
        with Spool() as suspects, Spool() as wrong:
            present = yield from self._first_pass(suspects, result)
            yield from self._second_pass(suspects, wrong, result)
            result.extra = yield from self._count_extra(present)
            result.finished = time.time()
            result.repaired = repair
            if repair and result.missing + result.different > many(result.documents):
                raise NeedsLoad(
                    f"{result.missing + result.different:,} of {result.documents:,} documents "
                    "differed from the index"
                )
            for ids in wrong.batches() if repair else ():
                self._mend(ids)
                yield len(ids)

    def _first_pass(self, suspects: Spool, result: CheckResult) -> Job[int]:
        """Return how many of the documents the store has."""
        updater, present = self.updater, 0
        with updater.source.table() as table, ThreadPoolExecutor(1) as asking:
            chunks = iter(table)
            chunk = next(chunks, None)
            while chunk is not None:
                good = updater.reader.batch(chunk)
                # Redis works while the next chunk is read. It has answered before we yield, so
                # the follower never shares the store with that thread.
                comparing = asking.submit(updater.documents.compare, updater.reader.schema, good)
                following = next(chunks, None)
                found = comparing.result()
                rows = [good.rows[at] for at in (*found.missing, *found.different)]
                suspects.add(_versions(chunk, [*rows, *chunk.problems]))
                result.documents += len(chunk)
                present += len(good.ids) - len(found.missing) - len(found.erased)
                yield len(chunk)
                chunk = following
        return present

    def _second_pass(self, suspects: Spool, wrong: Spool, result: CheckResult) -> Job[None]:
        updater = self.updater
        for batch in suspects.batches():
            hits, _ = updater.source.current(list({name for name, _, _ in batch}))
            for page in updater.pages(self._suspected(hits, batch)):
                found = updater.documents.compare(updater.reader.schema, page.good)
                updater.bad_documents.report(page.chunk)
                result.missing += len(found.missing)
                result.different += len(found.different)
                result.rejected += len(page.chunk.problems)
                rows = [page.good.rows[at] for at in (*found.missing, *found.different)]
                wrong.add(page.ids([*rows, *page.chunk.problems]))
            yield len(batch)

    def _suspected(self, hits: list[Hit], suspects: list[_Version]) -> list[Hit]:
        """Another copy of a suspect is counted with its own batch, if at all."""
        numbers = {(name, index): number for name, index, number in suspects}
        same = [hit for hit in hits if (hit["_id"], hit["_index"]) in numbers]
        if not self.is_followed:
            return same
        return [hit for hit in same if hit["_seq_no"] == numbers[hit["_id"], hit["_index"]]]

    def _count_extra(self, present: int) -> Job[int]:
        source, documents = self.updater.source, self.updater.documents
        live = documents.require_live()
        surplus = (documents.count(live) or 0) - present
        if not source.columns.is_keyed_by_id:
            return max(surplus, 0)
        if not surplus and (source.columns.index or len(source.index.indices) == 1):
            return 0
        erasure = Erasure.of(source, documents)
        extra = 0
        with Spool() as absent:
            yield from erasure.find_absent(live, absent)
            for keys in absent.batches():
                extra += len(erasure.proven_absent(keys))
                yield len(keys)
        return extra

    def _mend(self, ids: Sequence[str]) -> None:
        """A follower may store a later version just before we do, so look again afterwards."""
        updater = self.updater
        stored: set[_Version] = set()
        for _ in range(_TRIES):
            hits, repeated = updater.source.current(ids)
            if not (hits := [hit for hit in hits if _version(hit) not in stored]):
                return
            updater.watch_repeated(repeated)
            stored.update(map(_version, hits))
            ids = [hit["_id"] for hit in hits]
            for page in updater.pages(hits):
                updater.store(page)


def _versions(chunk: Chunk, rows: Sequence[int]) -> list[tuple[object, ...]]:
    if not rows:
        return []
    indices, numbers = chunk.cells("_index"), chunk.cells("_seq_no")
    return [(chunk.lines[row], indices[row], numbers[row]) for row in rows]


def _version(hit: Hit) -> _Version:
    return hit["_id"], hit["_index"], hit["_seq_no"]
