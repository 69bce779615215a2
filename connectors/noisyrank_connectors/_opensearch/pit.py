"""A point in time, which OpenSearch and Elasticsearch open and close by different routes."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import quote

from noisyrank_connectors._opensearch.connection import is_elasticsearch

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

KEEP_ALIVE = "5m"


@dataclass(frozen=True)
class PointInTime:
    id: str
    shards: int
    """How many it reached. It leaves the others out, and never mentions them again."""
    order: list[str]
    """The cheapest sort that makes a cursor within a slice."""


@contextlib.contextmanager
def point_in_time(
    client: "OpenSearch", index: str, *, on_primaries: bool = False
) -> Iterator[PointInTime]:
    """Elasticsearch has no way to ask for the primaries."""
    from opensearchpy import TransportError

    send, name = client.transport.perform_request, quote(index, safe=",*")
    if elastic := is_elasticsearch(client, index):
        opened = send("POST", f"/{name}/_pit", {"keep_alive": KEEP_ALIVE})
        pit = PointInTime(opened["id"], opened["_shards"]["successful"], ["_shard_doc"])
    else:
        params = {"preference": "_primary"} if on_primaries else {}
        opened = client.create_pit(index=index, keep_alive=KEEP_ALIVE, params=params)
        # A slice holds at most one shard of each index.
        pit = PointInTime(opened["pit_id"], opened["_shards"]["successful"], ["_doc", "_index"])
    try:
        yield pit
    finally:
        with contextlib.suppress(TransportError):
            if elastic:
                send("DELETE", "/_pit", body={"id": pit.id})
            else:
                client.delete_pit(body={"pit_id": [pit.id]})
