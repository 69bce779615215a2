"""Reads the documents of an index, an alias or a pattern, exactly as they are stored.

No search pipeline sees these requests, nor any door of ours, and a reply that lacks a shard is an
error.
"""

import contextlib
import functools
import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._opensearch.connection import is_elasticsearch
from noisyrank_connectors._opensearch.indices import Index, find_indices
from noisyrank_connectors._opensearch.pit import KEEP_ALIVE, point_in_time
from noisyrank_connectors._wire import claim, is_complete

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

Hit = dict[str, Any]
_THREADS = 4


class IndexReader:
    def __init__(self, client: "OpenSearch", name: str) -> None:
        self.client, self.name = client, name
        self._indices: dict[str, Index] = {}

    @functools.cached_property
    def is_elasticsearch(self) -> bool:
        return is_elasticsearch(self.client, self.name)

    @property
    def indices(self) -> dict[str, Index]:
        """As they were at the last `look`."""
        return self._indices or self.look()

    @property
    def page_size(self) -> int:
        return min(index.page_size for index in self.indices.values())

    @property
    def on_primaries(self) -> dict[str, str]:
        """The parameter that keeps a request from replicas, which may be behind."""
        return {} if self.is_elasticsearch else {"preference": "_primary"}

    def look(self) -> dict[str, Index]:
        """Find out what the name stands for now."""
        self._indices = find_indices(self.client, self.name)
        if not self._indices:
            raise OpenSearchError(f"no index matches {self.name}")
        return self._indices

    def search(self, body: dict[str, Any], index: str | None = None, **params: str) -> Any:
        response = self._send(body, index, params | {"allow_partial_search_results": "false"})
        if not is_complete(response):
            raise OpenSearchError(f"a shard of {index or self.name} did not answer: try again")
        return response

    def count(self, query: dict[str, Any] | None = None) -> int:
        body = {"query": query or {"match_all": {}}, "size": 0, "track_total_hits": True}
        found = self.search(body, request_cache="false", **self.on_primaries)
        return int(found["hits"]["total"]["value"])

    def copies(
        self,
        ids: Sequence[str],
        fields: Sequence[str],
        index: str | None = None,
        *,
        by: str | None = None,
        values: str | None = None,
    ) -> list[Hit]:
        """Every document that has one of the ids, as its `_id` or in the field `by`.

        They come from the primaries, with the doc values of that field or of `values`.
        """
        body = {
            "size": self.page_size,
            "_source": list(fields) or False,
            "docvalue_fields": list(filter(None, [by, values])),
            "seq_no_primary_term": True,
            "track_total_hits": True,
        }
        parts = (ids[at : at + self.page_size] for at in range(0, len(ids), self.page_size))
        return [hit for part in parts for hit in self._copies(part, by, body, index)]

    def recency(self, hit: Hit) -> tuple[Any, ...]:
        """One index can have an id twice, too, under different routings."""
        index = self.indices.get(hit["_index"]) or self.look().get(hit["_index"])
        if index is None:
            raise OpenSearchError(f"{hit['_index']} left {self.name} while it was being read")
        return *index.recency, hit.get("_routing", "")

    @contextlib.contextmanager
    def every_hit(self, fields: Sequence[str]) -> Iterator[Iterator[Hit]]:
        """All the documents, as they were at one moment."""
        slices = max(index.shards for index in self.look().values())
        # An alias with routing has fewer shards than its indices, and a search says how many.
        shards = self._send({"size": 0, "query": {"match_none": {}}}, None, {})["_shards"]["total"]
        with (
            point_in_time(self.client, self.name, on_primaries=True) as pit,
            ThreadPoolExecutor(_THREADS) as pool,
        ):
            if pit.shards < shards:
                raise OpenSearchError(
                    f"only {pit.shards} of the {shards} shards of {self.name} can be read: "
                    "try again once it is no longer red"
                )
            search = {
                "pit": {"id": pit.id, "keep_alive": KEEP_ALIVE},
                "sort": pit.order,
                "size": self.page_size,
                "_source": list(fields) or False,
                "seq_no_primary_term": True,
                "track_total_hits": False,
            }
            yield self._counted(self._sliced(search, slices, pool), search["pit"])

    def hides_documents(self) -> bool:
        """Whether this login has document-level security, under which profiling is refused."""
        from opensearchpy import TransportError

        try:
            self._send({"size": 0, "query": {"match_none": {}}, "profile": True}, None, {})
        except TransportError as error:
            if "DLS" in str(error.info) or "document level security" in str(error.info):
                return True
            raise
        return False

    def visible_fields(self, fields: Sequence[str]) -> set[str] | None:
        """Those that are mapped, and not hidden from this login. None if it may not ask."""
        from opensearchpy import AuthorizationException

        params = {"fields": ",".join(fields), "ignore_unavailable": "true"}
        try:
            found = self.client.field_caps(index=self.name, params=params)
        except AuthorizationException:
            return None
        return set(found["fields"]).intersection(fields)

    def mapped(self, fields: Collection[str]) -> set[str]:
        """Those that are known to exist, though no document may have them."""
        return (self.visible_fields(list(fields)) or set()) if fields else set()

    def _send(self, body: dict[str, Any], index: str | None, params: dict[str, str]) -> Any:
        if not self.is_elasticsearch:
            params = params | {"search_pipeline": "_none"}
        if "pit" in body:
            return self.client.search(body=body, params=params, headers=claim({}))
        # A search through an alias fails if one of its indices is closed.
        if any(each.is_closed for each in self.indices.values()) and not index:
            params = params | {"ignore_unavailable": "true"}
        return self.client.search(
            index=index or self.name, body=body, params=params, headers=claim({})
        )

    def _copies(
        self, ids: Sequence[str], by: str | None, body: dict[str, Any], index: str | None
    ) -> list[Hit]:
        from opensearchpy import RequestError

        query = {"terms": {by: list(ids)}} if by else {"ids": {"values": list(ids)}}
        try:
            found = self.search(body | {"query": query}, index, **self.on_primaries)["hits"]
        except RequestError:  # A field of numbers refuses to be searched for anything else.
            numbers = [name for name in ids if re.fullmatch(r"-?[0-9]{1,18}", name)]
            if not by or len(numbers) == len(ids):
                raise
            return self._copies(numbers, by, body, index)
        if found["total"]["value"] <= len(found["hits"]):
            return list(found["hits"])
        if len(ids) == 1:
            raise OpenSearchError(f"{self.name} has more copies of {ids[0]!r} than a page holds")
        return [
            hit for half in (ids[::2], ids[1::2]) for hit in self._copies(half, by, body, index)
        ]

    def _sliced(
        self, search: dict[str, Any], slices: int, pool: ThreadPoolExecutor
    ) -> Iterator[list[Hit]]:
        def fetch(body: dict[str, Any]) -> tuple[dict[str, Any], list[Hit]]:
            return body, self.search(body)["hits"]["hits"]

        parts = [{"slice": {"id": at, "max": slices}} if slices > 1 else {} for at in range(slices)]
        waiting = deque(search | part for part in parts)
        running = deque(pool.submit(fetch, waiting.pop()) for _ in range(min(slices, _THREADS)))
        while running:
            body, hits = running.popleft().result()
            if hits:  # Only an empty page ends a slice. Something may have cut a short one.
                waiting.append(body | {"search_after": hits[-1]["sort"]})
            if waiting:
                running.append(pool.submit(fetch, waiting.pop()))
            yield hits

    def _counted(self, pages: Iterator[list[Hit]], pit: object) -> Iterator[Hit]:
        read = 0
        for hits in pages:
            read += len(hits)
            yield from hits
        total = self.search({"pit": pit, "size": 0, "track_total_hits": True})["hits"]["total"]
        if read != total["value"]:
            raise OpenSearchError(
                f"{self.name} has {total['value']:,} documents, but its pages held {read:,}: "
                "does something between us and OpenSearch change its responses?"
            )
