"""Reads one shard's new and changed documents, in the order of their sequence numbers.

Every write gets the shard's next `_seq_no`, so all that is new lies above the highest number seen.
But writes run in parallel, and a refresh can show number 10 while 9 is still being indexed. So the
recent numbers that were skipped are remembered as gaps, and asked for again. Most never appear,
because they were deletions or have been overwritten.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from noisyrank_connectors._opensearch import Hit, IndexReader
from noisyrank_connectors._store import Position
from noisyrank_connectors._sync.shards import Shard

OVERLAP = 50_000
"""A write is missed if this many later ones on its shard become searchable before it does."""


@dataclass(frozen=True)
class Recent:
    """The documents with a shard's most recent numbers."""

    checksum: tuple[float, float]
    highest: int
    term: int
    """The primary term under which the highest was written."""


class ShardChanges:
    def __init__(self, reader: IndexReader, shard: Shard, fields: Sequence[str] = ()) -> None:
        self._reader, self._shard, self._fields = reader, shard, list(fields)

    def end(self) -> Position:
        """The position after everything that is searchable now."""
        recent = self.recent(Position())
        position = self._before(recent.highest, recent)
        for _, reached in self.after(position, self.recent(position)):
            position = reached
        return position

    def recent(self, position: Position) -> Recent:
        body = {
            "size": 1,
            "sort": {"_seq_no": "desc"},
            "_source": False,
            "aggs": {"numbers": {"stats": {"field": "_seq_no"}}},
        }
        found = self._search({"range": {"_seq_no": {"gt": position.highest - OVERLAP}}}, body)
        numbers = found["aggregations"]["numbers"]
        [last] = found["hits"]["hits"] or [{"_seq_no": -1, "_primary_term": 0}]
        return Recent(
            (numbers["count"], numbers["sum"] or 0), last["_seq_no"], last["_primary_term"]
        )

    def has_new_primary(self, position: Position, recent: Recent) -> bool:
        """A new one may have undone the last writes, and then uses their numbers again."""
        if position.highest < 0:
            return False
        return position.primary != self._shard.primary or recent.term > position.term

    def rewound(self, position: Position) -> Position:
        """A position from which whatever a new primary writes will be read."""
        recent = self.recent(Position())
        return self._before(min(recent.highest, position.highest), recent)

    def after(self, position: Position, recent: Recent) -> Iterator[tuple[list[Hit], Position]]:
        """Yield pages of hits, each with the position to store once it has been loaded."""
        if recent.checksum == position.checksum and recent.term <= position.term:
            return
        term = max(position.term, recent.term)
        position = replace(position, primary=self._shard.primary, term=term, checksum=None)
        while position.gaps and (hits := self._page({"terms": {"_seq_no": position.gaps}})):
            gaps = sorted(set(position.gaps).difference(hit["_seq_no"] for hit in hits))
            yield hits, (position := replace(position, gaps=gaps))
        while position.highest < recent.highest:
            wanted = {"gt": position.highest, "lte": recent.highest}
            if not (hits := self._page({"range": {"_seq_no": wanted}})):
                break
            yield hits, (position := _advanced(position, [hit["_seq_no"] for hit in hits]))
        yield [], replace(position, checksum=recent.checksum)

    def _before(self, highest: int, recent: Recent) -> Position:
        return Position(self._shard.primary, recent.term, max(highest - OVERLAP, -1))

    def _page(self, query: dict[str, Any]) -> list[Hit]:
        size = self._shard.index.page_size
        body = {"size": size, "sort": "_seq_no", "_source": self._fields or False}
        return list(self._search(query, body)["hits"]["hits"])

    def _search(self, query: dict[str, Any], body: dict[str, Any]) -> Any:
        """Ask the primary, because a replica may still show a version that has been replaced."""
        shard = self._shard
        filters = [query, shard.alias_filter] if shard.alias_filter else [query]
        more = {"track_total_hits": False, "seq_no_primary_term": True}
        body = body | {"query": {"bool": {"filter": filters}}} | more
        copy = self._reader.on_primaries.get("preference", f"_only_nodes:{shard.node}")
        preference = f"_shards:{shard.number}|{copy}"
        return self._reader.search(body, shard.index.name, preference=preference)


def _advanced(position: Position, numbers: list[int]) -> Position:
    oldest = numbers[-1] - OVERLAP
    skipped = set(range(max(position.highest, oldest) + 1, numbers[-1])).difference(numbers)
    gaps = [number for number in position.gaps if number > oldest] + sorted(skipped)
    return replace(position, highest=numbers[-1], gaps=gaps)
