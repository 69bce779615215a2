"""Routing values that between them reach every shard of an index."""

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._opensearch import Index, IndexReader

_TRIES_PER_SHARD = 30


def routings(reader: IndexReader, index: Index) -> list[str]:
    """A get asks one shard, but a document with its own routing can be in any.

    In a partitioned index a routing stands for several shards, and the id picks one. Then it takes
    as many different sets of them as there are shards.
    """
    if index.shards == 1:
        return ["0"]
    found: dict[frozenset[int], str] = {}
    for routing in map(str, range(_TRIES_PER_SHARD * index.shards)):
        reply = reader.client.search_shards(index=index.name, params={"routing": routing})
        found.setdefault(frozenset(copies[0]["shard"] for copies in reply["shards"]), routing)
        alone = [routing for shards, routing in found.items() if len(shards) == 1]
        if len(alone) == index.shards:
            return alone
    if len(found) < index.shards and all(len(shards) < index.shards for shards in found):
        raise OpenSearchError(f"no routing reaches every shard of {index.name}: nothing was erased")
    return list(found.values())
