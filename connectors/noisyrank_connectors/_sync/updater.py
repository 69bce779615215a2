"""Brings single documents level with the index."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from noisyrank_connectors._backfill import IndexSource
from noisyrank_connectors._evidence import RowReader
from noisyrank_connectors._opensearch import Hit
from noisyrank_connectors._store import Batch, Documents, Origin, Watchlist
from noisyrank_connectors._sync.jobs import Job
from noisyrank_connectors._tables import Chunk

_MOST_NAMED = 100


class BadDocuments:
    """Says what is wrong with each, once, and only for the first few."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._said: set[str] = set()

    def report(self, chunk: Chunk) -> None:
        for row, problem in sorted(chunk.problems.items()):
            text = f"{chunk.table.place(chunk.lines[row])}: {problem}"
            if text not in self._said and len(self._said) < _MOST_NAMED:
                self._said.add(text)
                self._say(text)

    def forget(self) -> None:
        self._said.clear()


@dataclass(frozen=True)
class Page:
    """Documents that have been read, and not yet stored."""

    chunk: Chunk
    good: Batch
    bad: Batch

    def ids(self, rows: Sequence[int]) -> list[str]:
        """The `_id` of these rows of the chunk."""
        return [str(self.chunk.lines[row]) for row in rows]


@dataclass(frozen=True)
class Updater:
    source: IndexSource
    reader: RowReader
    documents: Documents
    bad_documents: BadDocuments

    def pages(self, hits: Sequence[Hit]) -> Iterator[Page]:
        for chunk in self.source.table_of(hits):
            yield Page(chunk, *self.reader.split(chunk))

    def counting_copies(self, hits: list[Hit]) -> tuple[list[Hit], list[str]]:
        """For each changed document, the copy that counts. Also the ids that have several."""
        if self.source.columns.person_field:
            people, mixed = self.source.current(self.source.people_in(hits))
            self.watch_repeated(mixed)
            return people, []
        has_rivals = len(self.source.index.indices) > 1 and not self.source.columns.index
        if not (has_rivals or any("_routing" in hit for hit in hits)):
            return hits, []
        current, repeated = self.source.current(list({hit["_id"] for hit in hits}))
        self.watch_repeated(repeated)
        return current, repeated

    def losses(self, page: Page, repeated: Sequence[str]) -> int:
        """How many documents would lose an attribute, or be replaced by another index's copy."""
        is_blank = (page.good.all_origins(self.reader.schema) == Origin.UNKNOWN).any(axis=1)
        ids, rivals = page.ids(page.good.rows), set(repeated)
        rows = [at for at, name in enumerate(ids) if is_blank[at] or name in rivals]
        if not rows:
            return 0
        found = self.documents.compare(self.reader.schema, page.good.only(rows))
        return len({*found.cleared, *(at for at in found.different if ids[rows[at]] in rivals)})

    def store(self, page: Page) -> int:
        """Return how many were stored. A bad document keeps what it had, but its refusals count."""
        self.bad_documents.report(page.chunk)
        self.watch_bad(page.ids(sorted(page.chunk.problems)))
        self.documents.hear(self.reader.schema, page.bad)
        stored = self.documents.upsert(self.reader.schema, page.good) if page.good.ids else 0
        still_bad = set(page.ids(sorted(page.chunk.problems)))
        self.documents.bad.remove([n for n in page.ids(page.good.rows) if n not in still_bad])
        return stored

    def revisit(self) -> Job[None]:
        """Deleting a document leaves no change to follow. It may have been bad, or have hidden an
        older copy or another document of its person, so those are read again."""
        for watchlist in (self.documents.bad, self.documents.repeated):
            for ids in watchlist.pages():
                hits, repeated = self.source.current(ids)
                self.watch_repeated(repeated)
                for page in self.pages(hits):
                    self.store(page)
                self.documents.repeated.remove(sorted(set(ids).difference(repeated)))
                self.documents.bad.remove(sorted(set(ids) - {hit["_id"] for hit in hits}))
                yield len(ids)

    def watch_bad(self, ids: list[str]) -> None:
        self._watch(self.documents.bad, ids)

    def watch_repeated(self, ids: list[str]) -> None:
        self._watch(self.documents.repeated, ids)

    def _watch(self, watchlist: Watchlist, ids: list[str]) -> None:
        """An erasure takes its id off the lists, but it may have come first."""
        if ids:
            watchlist.add(ids)
            watchlist.remove(sorted(self.documents.answers.erased(ids)))
