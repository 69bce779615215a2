"""Reads one shard's new and changed documents, in the order of their sequence numbers.

Every write gets the shard's next `_seq_no`, so all that is new lies above the highest number seen.
But writes run in parallel, and a refresh can show number 10 while 9 is still being indexed. So the
recent numbers that were skipped are remembered as gaps, and asked for again. Most never appear,
because they were deletions or have been overwritten.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec.structs import replace

from noisyrank_connectors._sync.shards import Shard, search_whole

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

OVERLAP = 50_000
"""A write is missed if this many later ones on its shard become searchable before it does."""


class Position(msgspec.Struct, frozen=True):
    """How far a shard has been read. It is stored, so it has a version."""

    version: int = 1
    primary: str | None = None
    highest: int = -1
    gaps: list[int] = []
    checksum: tuple[float, float] | None = None
    """The count and the sum of the recent numbers. While they stay the same, nothing is new."""


class ShardChanges:
    def __init__(self, client: "OpenSearch", shard: Shard, fields: Sequence[str]) -> None:
        self._client, self._shard, self._fields = client, shard, list(fields)

    def near_the_end(self) -> Position:
        """A position from which every write that is not yet searchable will be read."""
        highest = self._summary(-1)["max"] or -1
        return Position(primary=self._shard.primary, highest=max(int(highest) - OVERLAP, -1))

    def after(self, position: Position) -> Iterator[tuple[list[dict[str, Any]], Position]]:
        """Yield pages of hits, each with the position to store once it has been loaded."""
        if position.primary != self._shard.primary:
            # A new primary may have undone the last writes, and then uses their numbers again.
            end = self.near_the_end()
            position = replace(end, highest=max(min(end.highest, position.highest - OVERLAP), -1))
        summary = self._summary(position.highest - OVERLAP)
        if (checksum := (summary["count"], summary["sum"] or 0)) == position.checksum:
            return
        gaps, size = position.gaps, self._shard.index.page_size
        while gaps and (hits := self._page({"terms": {"_seq_no": gaps}})):
            gaps = sorted(set(gaps).difference(hit["_seq_no"] for hit in hits))
            yield hits, (position := replace(position, gaps=gaps, checksum=None))
        while hits := self._page({"range": {"_seq_no": {"gt": position.highest}}}):
            yield hits, (position := _advanced(position, [hit["_seq_no"] for hit in hits]))
            if len(hits) < size:
                break
        yield [], replace(position, checksum=checksum)

    def _summary(self, above: int) -> dict[str, Any]:
        body = {"size": 0, "aggs": {"numbers": {"stats": {"field": "_seq_no"}}}}
        found = self._search({"range": {"_seq_no": {"gt": above}}}, body)
        return dict(found["aggregations"]["numbers"])

    def _page(self, query: dict[str, Any]) -> list[dict[str, Any]]:
        body = {"size": self._shard.index.page_size, "sort": "_seq_no", "_source": self._fields}
        return list(self._search(query, body | {"seq_no_primary_term": True})["hits"]["hits"])

    def _search(self, query: dict[str, Any], body: dict[str, Any]) -> Any:
        """Ask the primary, because a replica may still show a version that has been replaced."""
        shard, index = self._shard, self._shard.index
        filters = [query, index.alias_filter] if index.alias_filter else [query]
        body = body | {"query": {"bool": {"filter": filters}}, "track_total_hits": False}
        preference = f"_shards:{shard.number}|_only_nodes:{shard.node}"
        return search_whole(self._client, index.name, body, preference=preference)


def _advanced(position: Position, numbers: list[int]) -> Position:
    oldest = numbers[-1] - OVERLAP
    skipped = set(range(max(position.highest, oldest) + 1, numbers[-1])).difference(numbers)
    gaps = [number for number in position.gaps if number > oldest] + sorted(skipped)
    return Position(primary=position.primary, highest=numbers[-1], gaps=gaps)
