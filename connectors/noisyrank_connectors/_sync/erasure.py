"""Erases the probabilities of documents that the index no longer has."""

import itertools
import json
import tempfile
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from noisyrank import InputError
from noisyrank_connectors._backfill import Collection
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._opensearch import OpenSearchError
from noisyrank_connectors._store import translated_errors
from noisyrank_connectors._sync.shards import find_shards, search_whole

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_BATCH = 2000


@translated_errors()
def erase_absent(
    client: "OpenSearch", index: str, collection: Collection, *, keyed_by_index: bool, force: bool
) -> int:
    """Return how many documents were erased from the live generation. Kept ones lose them too.

    Nothing is erased until the whole collection has been checked. The list waits on disk.
    """
    lookup, live = _Lookup(client, index, keyed_by_index), collection._require_live()
    with tempfile.TemporaryFile("w+") as absent:
        live_absent = 0
        for generation in collection._catalog.generations():
            pages = collection._shards(generation).scan()
            for keys in _batches(key.decode() for page in pages for key in page):
                if gone := lookup.absent(keys):
                    print(json.dumps(gone), file=absent)
                    live_absent += len(gone) * (generation.number == live.number)
        size = collection._shards(live).count() or 0
        if live_absent > size / 2 and not force:
            raise StoreError(
                f"{index} lacks {live_absent:,} of the {size:,} documents of {collection.name}, so "
                "nothing was erased. Is it the right index? If so, add --force"
            )
        absent.seek(0)
        # A document may have been indexed again since, so each is looked for once more.
        for keys in _batches(key for line in absent for key in json.loads(line)):
            collection.delete(lookup.not_being_indexed(lookup.absent(keys)))
        return max(size - (collection._shards(live).count() or 0), 0)


class _Lookup:
    """Finds out which of the store's keys the index lacks."""

    def __init__(self, client: "OpenSearch", name: str, keyed_by_index: bool) -> None:
        states = client.indices.get_settings(index=name, expand_wildcards="open,closed")
        shards = find_shards(client, name)
        self._indices = {shard.index.name: shard.index for shard in shards}
        if not states:
            raise InputError(f"no index matches {name}, so nothing was erased")
        silent = {shard.index.name for shard in shards if shard.node is None}
        if silent := silent | (states.keys() - self._indices.keys()):
            raise OpenSearchError(
                f"{min(silent)} is closed or has a shard that is down, so nothing was erased"
            )
        self._client, self._name, self._keyed = client, name, keyed_by_index
        self._size = min(index.page_size for index in self._indices.values())

    def absent(self, keys: list[str]) -> list[str]:
        wanted = {self._id(key) for key in keys}
        if not self._keyed and len(self._indices) == 1 and self._count(wanted) == len(wanted):
            return []
        found: set[str] = set()
        for part in _batches(wanted, self._size):
            found.update(self._present(part))
        return [key for key in keys if key not in found]

    def not_being_indexed(self, keys: list[str]) -> list[str]:
        """A search misses a document until the next refresh, but a get by its id does not."""
        asked = [
            (key, {"_index": name, "_id": self._id(key), "_source": False})
            for key, (name, index) in itertools.product(keys, self._indices.items())
            if not index.alias_filter and (not self._keyed or key.startswith(f"{name}/"))
        ]
        found = set()
        for start in range(0, len(asked), _BATCH):
            names, documents = zip(*asked[start : start + _BATCH], strict=True)
            replies = self._client.mget(body={"docs": documents})["docs"]
            found |= {key for key, reply in zip(names, replies, strict=True) if reply.get("found")}
        return [key for key in keys if key not in found]

    def _count(self, ids: Iterable[str]) -> int:
        body = {"query": {"ids": {"values": list(ids)}}, "size": 0, "track_total_hits": True}
        found = search_whole(self._client, self._name, body, request_cache="false")
        return int(found["hits"]["total"]["value"])

    def _present(self, ids: list[str]) -> Iterator[str]:
        """An id may be in several indices, and so ids may have more hits than a page holds."""
        body = {"query": {"ids": {"values": ids}}, "size": self._size, "_source": False}
        hits = search_whole(self._client, self._name, body | {"track_total_hits": True})["hits"]
        if hits["total"]["value"] > len(hits["hits"]) and len(ids) > 1:
            yield from self._present(ids[::2])
            yield from self._present(ids[1::2])
            return
        for hit in hits["hits"]:
            yield f"{hit['_index']}/{hit['_id']}" if self._keyed else hit["_id"]

    def _id(self, key: str) -> str:
        return (key.partition("/")[2] or key) if self._keyed else key


def _batches(items: Iterable[str], size: int = _BATCH) -> Iterator[list[str]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, size)):
        yield batch
