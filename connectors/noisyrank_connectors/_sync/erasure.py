"""Erases the documents that the index no longer has, on proof from its primaries."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from noisyrank import NoisyRankError
from noisyrank_connectors._backfill import IndexSource
from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._opensearch import Index, IndexReader, Owners
from noisyrank_connectors._store import Documents, Generation
from noisyrank_connectors._sync.jobs import Job
from noisyrank_connectors._sync.routing import routings
from noisyrank_connectors._sync.shards import find_topology
from noisyrank_connectors._sync.spool import Spool, batches
from noisyrank_connectors._sync.visibility import check_sees_documents

_Copy = tuple[str, str, int]
"""A document's index, id and sequence number."""


class ErasureRefused(NoisyRankError):
    """It would erase so much that it looks like a mistake."""


@dataclass(frozen=True)
class Erasure:
    reader: IndexReader
    documents: Documents
    keyed_by_index: bool
    person_field: str | None = None
    _routings: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, source: IndexSource, documents: Documents) -> Self:
        columns = source.columns
        return cls(source.index, documents, bool(columns.index), columns.person_field)

    def run(self, *, force: bool) -> Job[int]:
        """Return how many documents were erased, from the live generation or from a kept one.

        Nothing is erased until the whole collection has been checked.
        """
        self._check_all_can_answer()
        live, erased = self.documents.require_live(), 0
        with Spool() as gone, Spool() as only_kept:
            yield from self.find_absent(live, gone)
            size = self.documents.count(live) or 0
            if gone.size > size / 2 and not force:
                raise ErasureRefused(
                    f"{self.reader.name} lacks {gone.size:,} of the {size:,} documents of "
                    f"{live.collection}, so nothing was erased. Is it the right index? If so, "
                    "add --force"
                )
            whole = [
                each
                for each in self.documents.generations()
                if self.documents.count(each) is not None
            ]
            yield from self._find_only_kept(live, whole, only_kept)
            for spool in (gone, only_kept):
                for keys in spool.batches():
                    proven = self.proven_absent(keys)
                    erased += len(
                        {key for each in whole for key in self.documents.read(each, proven).ids}
                    )
                    self.documents.delete(proven)
                    yield len(keys)
        return erased

    def find_absent(self, generation: Generation, found: Spool) -> Job[None]:
        """Those that no search shows. That is not yet proof."""
        for keys in batches(self.documents.keys(generation)):
            found.add(self._unsearchable(keys))
            yield len(keys)

    def proven_absent(self, keys: list[str]) -> list[str]:
        """A search misses a document until the next refresh, but a get by its id does not.

        A get also finds what an alias leaves out. Such a document is absent if that very version
        of it is searchable in its index, and is still not shown through the alias.
        There is no get for a person's documents, so for those the index is refreshed.
        """
        self._check_all_can_answer()
        if self.person_field:
            self.reader.client.indices.refresh(index=self.reader.name)
            return self._unsearchable(keys)
        stored = self._get(keys)
        searchable: set[_Copy] = set()
        for index in {index for index, _, _ in stored}:
            ids = [name for own, name, _ in stored if own == index]
            searchable.update(map(_copy, self.reader.copies(ids, (), index)))
        on_their_way = {self._key(index, name) for index, name, _ in stored - searchable}
        return self._unsearchable([key for key in keys if key not in on_their_way])

    def _find_only_kept(
        self, live: Generation, whole: Sequence[Generation], found: Spool
    ) -> Job[None]:
        for generation in whole:
            if generation.token == live.token:
                continue
            for keys in batches(self.documents.keys(generation)):
                checked = set(self.documents.read(live, keys).ids)
                found.add(self._unsearchable([key for key in keys if key not in checked]))
                yield len(keys)

    def _check_all_can_answer(self) -> None:
        topology = find_topology(self.reader)
        if topology.closed or topology.without_primary:
            name = min(topology.closed.values(), default=self.reader.name)
            raise OpenSearchError(
                f"{name} is closed or has a shard that is down, so nothing was erased"
            )
        check_sees_documents(self.reader, "nothing was erased")

    def _unsearchable(self, keys: Sequence[str]) -> list[str]:
        if self.person_field:
            people = set(Owners(self.reader, self.person_field).documents_of(keys).values())
            return [key for key in keys if key not in people]
        ids = list({self._id(key) for key in keys})
        is_simple = len(self.reader.indices) == 1 and not self.keyed_by_index
        if not ids or (is_simple and self.reader.count({"ids": {"values": ids}}) == len(ids)):
            return []
        found = {self._key(hit["_index"], hit["_id"]) for hit in self.reader.copies(ids, ())}
        return [key for key in keys if key not in found]

    def _get(self, keys: list[str]) -> set[_Copy]:
        wanted = (
            {"_index": name, "_id": self._id(key), "routing": routing, "_source": False}
            for name, index in self.reader.indices.items()
            for key in keys
            if self._key(name, self._id(key)) == key
            for routing in self._routings_of(index)
        )
        found: set[_Copy] = set()
        for part in batches(wanted):
            replies = self.reader.client.mget(body={"docs": part}, params=self.reader.on_primaries)
            found.update(_copy(reply) for reply in replies["docs"] if _is_found(reply))
        return found

    def _routings_of(self, index: Index) -> list[str]:
        if index.uuid not in self._routings:
            self._routings[index.uuid] = routings(self.reader, index)
        return self._routings[index.uuid]

    def _key(self, index: str, name: str) -> str:
        return f"{index}/{name}" if self.keyed_by_index else name

    def _id(self, key: str) -> str:
        return (key.partition("/")[2] or key) if self.keyed_by_index else key


def _copy(document: dict[str, Any]) -> _Copy:
    return document["_index"], document["_id"], document["_seq_no"]


def _is_found(reply: dict[str, Any]) -> bool:
    if "found" in reply:
        return bool(reply["found"])
    cause = reply.get("error", {}).get("type")
    raise OpenSearchError(
        f"{reply.get('_index')} could not say whether it has a document ({cause}), so the "
        "erasing was stopped"
    )
