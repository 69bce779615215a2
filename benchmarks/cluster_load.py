"""Clients that keep searching a cluster, as opensearch-py's users would, and check each page."""

import contextlib
import functools
import logging
import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from opensearchpy import OpenSearch, TransportError

from benchmarks.load import DEPTH, PAGES, Answer, judge, on_threads
from benchmarks.serving import QUERIES
from dev.processes import wait_until
from dev.stack import Stack
from noisyrank_connectors import FairOpenSearch

DOORS = ("client", "proxy", "pipeline")
# What a client of several nodes needs, with us or without: it gives a silent one up, and retries.
_FAILING_OVER: dict[str, Any] = {
    "timeout": 5,
    "retry_on_timeout": True,
    "dead_timeout": 2,
    "timeout_cutoff": 1,
}
_COLLAPSE = {"collapse": {"field": "key", "inner_hits": {"name": "same"}}}
# Without us too, OpenSearch fails a search with these words if a node leaves between its query and
# its fetch. The client and the proxy then send the user's own search, so they are not excused.
_NODE_LEFT = "'phase': 'fetch'", "node_not_connected_exception"
_HIGHLIGHT: dict[str, Any] = {"highlight": {"fields": {"summary": {}}}}
_FACETS: dict[str, Any] = {"aggs": {"jobs": {"terms": {"field": "job"}}}}

# Copies of a shard may break ties differently, so each document gets a small score of its own.
# With `random_score`, no search would be split.
_NO_TIES = {"field_value_factor": {"field": "_seq_no", "factor": 0.0003}, "boost_mode": "sum"}
# A search that matches everybody shows each new worker and node that the index is large.
_EVERYBODY = [{"bool": {"should": query, "filter": {"match_all": {}}}} for query in QUERIES[::6]]
_QUERIES = [{"function_score": {"query": query, **_NO_TIES}} for query in (*QUERIES, *_EVERYBODY)]


class ClusterLoad:
    """The door `pipeline` is a plain client of the nodes, since the pipeline is the default."""

    def __init__(self, stack: Stack, proxies: Sequence[str]) -> None:
        assert stack.cluster
        logging.getLogger("opensearch").setLevel(logging.ERROR)
        logging.getLogger("noisyrank").setLevel(logging.ERROR)
        urls = stack.cluster.urls
        self._makers: dict[str, Callable[[], OpenSearch]] = {
            "client": functools.partial(FairOpenSearch, urls, config=stack.config, **_FAILING_OVER),
            # These wait, so that it is the proxy that must find another node.
            "proxy": functools.partial(OpenSearch, proxies, timeout=60, dead_timeout=1),
            "pipeline": functools.partial(OpenSearch, urls, **_FAILING_OVER),
        }
        self.answers: list[Answer] = []
        self._held: set[str] = set()
        self._searching: dict[int, str] = {}
        with stack.cluster.client() as client:
            bodies = ({"query": query, "size": DEPTH, **_FACETS} for query in _QUERIES)
            self._own = [client.search(index="people", body=body) for body in bodies]

    @contextlib.contextmanager
    def clients(self) -> Iterator[None]:
        def keep_searching(door: str, done: threading.Event) -> None:
            with self._makers[door]() as client:
                while not done.wait(0.05):  # The nodes need the cores more than the clients do.
                    self._searching[threading.get_ident()] = door
                    if door not in self._held:
                        began, outcome = time.monotonic(), self._search(door, client)
                        self.answers.append(Answer(door, time.monotonic() - began, outcome))
                    del self._searching[threading.get_ident()]

        self.answers = []
        with on_threads(keep_searching, DOORS * 2):
            yield

    @contextlib.contextmanager
    def holding_back(self, door: str) -> Iterator[None]:
        """During the block, none of that door's clients has a search under way."""
        self._held.add(door)
        wait_until(lambda: door not in list(self._searching.values()), f"the {door}'s searches")
        yield
        self._held.remove(door)

    def _search(self, door: str, client: OpenSearch) -> str:
        at, (start, size) = random.randrange(len(_QUERIES)), random.choice(PAGES)
        more = random.choice([{}, _FACETS, _HIGHLIGHT, _COLLAPSE]) if size == 10 else {}
        try:
            body = {"query": _QUERIES[at], "from": start, "size": size, **more}
            response = client.search(index="people", body=body)
        except TransportError as error:
            if door == "pipeline" and all(text in str(error.info) for text in _NODE_LEFT):
                return "failed as a node left"
            return f"WRONG status {error.status_code} at the {door}: {str(error.info)[:400]}"
        shards = response["_shards"]
        if shards["successful"] < shards["total"]:  # A node died between its query and its fetch.
            return "lost a shard" if "reranked" not in str(response.get("ext")) else "WRONG shards"
        hits = response["hits"]["hits"]
        groups = [hit["inner_hits"]["same"]["hits"] for hit in hits if more is _COLLAPSE]
        if not all(group["total"]["value"] for group in groups):
            return "WRONG inner hits"
        if not all(group["hits"] for group in groups):  # The same, but OpenSearch does not say so.
            return "lost a shard"
        own = self._own[at]
        if more is _FACETS and _summary(response) != _summary(own):
            return "WRONG total or aggregations"
        return judge(response, [hit["_id"] for hit in own["hits"]["hits"]], start, size)


def _summary(response: dict[str, Any]) -> tuple[object, object]:
    return response["hits"]["total"], response.get("aggregations")
