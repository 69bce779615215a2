"""Pages through the log's searches."""

import operator
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode

import msgspec

from noisyrank_analysis._experiments.streaming import grouped_on_disk, prefetched
from noisyrank_connectors._config import Experiment, LogSettings
from noisyrank_connectors._log import EVENTS, VERSION, Logged, attribute_filters, exact_fields
from noisyrank_connectors._opensearch import OpenSearchError
from noisyrank_connectors._wire import claim

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_PAGE, _BATCH = 3000, 6000


@dataclass(frozen=True)
class LogReader:
    client: "OpenSearch"
    settings: LogSettings
    since: datetime | None
    until: datetime

    def searches(self, name: str, experiment: Experiment) -> Iterator[list[list[Logged]]]:
        """Batches of searches. A search is one query id's pages, the first page first."""
        mode = "shadow" if experiment.shadow else "live"
        if (
            query := self._matching({"experiment": name, "salt": experiment.salt, "mode": mode})
        ) is None:
            return
        query_id, total = operator.attrgetter("query_id"), self.count(self._index, query)
        pages = map(_logged, prefetched(self._pages(query, ["query", "user_query"])))
        for pile in grouped_on_disk(pages, Logged, query_id, total):
            grouped = _by_query(pile)
            yield from (grouped[at : at + _BATCH] for at in range(0, len(grouped), _BATCH))

    def records(self, wanted: Mapping[str, str]) -> Iterator[list[Logged]]:
        """Batches of the pages that have these attributes of ours, in no order."""
        if (query := self._matching(wanted)) is not None:
            yield from map(_logged, prefetched(self._pages(query, ["query"])))

    def latest(
        self, wanted: Mapping[str, str], other_arms_than: Collection[str] = ()
    ) -> Logged | None:
        if (query := self._matching(wanted)) is None:
            return None
        query["bool"]["must_not"] = [
            t for arm in other_arms_than for t in self._terms({"arm": arm})
        ]
        body = {"query": query, "size": 1, "sort": {"timestamp": "desc"}}
        return next(
            iter(_logged(self._post(f"/{quote(self._index)}/_search", body).hits.hits)), None
        )

    def frequent(self, wanted: Mapping[str, str], count: int) -> list[str]:
        """The commonest texts that were searched for."""
        if (query := self._matching(wanted)) is None:
            return []
        field = exact_fields(self.client, self._index, "user_query").get("user_query", "user_query")
        terms = {"field": field, "size": count, "shard_size": 50 * count, "exclude": [""]}
        found = self.search(
            self._index, {"size": 0, "query": query, "aggs": {"texts": {"terms": terms}}}
        )
        return [bucket["key"] for bucket in found["aggregations"]["texts"]["buckets"]]

    @property
    def _index(self) -> str:
        return self.settings.queries_index

    def _matching(self, wanted: Mapping[str, str]) -> dict[str, Any] | None:
        """None if nothing has ever been logged."""
        if not self.client.indices.exists(index=self._index):
            return None
        self.client.indices.refresh(index=self._index, ignore=403)
        return {"bool": {"filter": [*self._terms(wanted), between(self.since, self.until)]}}

    def _terms(self, wanted: Mapping[str, str]) -> list[dict[str, Any]]:
        return attribute_filters(self.client, self._index, wanted)

    def count(self, index: str, query: dict[str, Any]) -> int:
        body = {"size": 0, "track_total_hits": True, "query": query}
        return int(self.search(index, body)["hits"]["total"]["value"])

    def lost(self, name: str) -> dict[str, int]:
        """Searches of this experiment, and events of any, that a writer had to drop."""
        since = self.since and self.since.replace(minute=0, second=0, microsecond=0)
        sums = {
            kind: {
                "filter": {"term": {"experiment": key}},
                "aggs": {"n": {"sum": {"field": "lost"}}},
            }
            for kind, key in (("searches", name), ("events", EVENTS))
        }
        body = {"size": 0, "query": between(since, self.until), "aggs": sums}
        found = self.search(self.settings.losses_index, body).get("aggregations", {})
        return {kind: int(found[kind]["n"]["value"]) if found else 0 for kind in sums}

    def search(self, index: str, body: dict[str, Any]) -> dict[str, Any]:
        params = {"ignore_unavailable": "true", "allow_partial_search_results": "false"}
        path = f"/{quote(index)}/_search?{urlencode(params)}"
        return dict(msgspec.json.decode(self._raw(path, body)))

    def _pages(self, query: dict[str, Any], unread: list[str]) -> Iterator[list["_Hit"]]:
        """Read in index order, which is several times faster, if this user may scroll."""
        from opensearchpy import AuthorizationException

        body = {"query": query, "_source": {"excludes": unread}, "size": _PAGE}
        path, whole = f"/{quote(self._index)}/_search", "allow_partial_search_results=false"
        try:
            first = self._post(f"{path}?scroll=5m&{whole}", body | {"sort": "_doc"})
            page = self._post("/_search/scroll", {"scroll": "5m", "scroll_id": first.scroll_id})
        except AuthorizationException:
            names = exact_fields(self.client, self._index, "query_id", "query_response_id")
            order = [names.get(field, "_doc") for field in ("query_id", "query_response_id")]
            body |= {"sort": order, "track_total_hits": False}
            while hits := self._post(f"{path}?{whole}", body).hits.hits:
                body["search_after"] = hits[-1].sort
                yield hits
            return
        try:
            yield first.hits.hits
            while page.hits.hits:
                yield page.hits.hits
                page = self._post("/_search/scroll", {"scroll": "5m", "scroll_id": page.scroll_id})
        finally:
            self.client.clear_scroll(body={"scroll_id": page.scroll_id}, ignore=(403, 404))

    def _raw(self, path: str, body: dict[str, Any]) -> str:
        """Return the raw response, bypassing the client's slow JSON parser."""
        headers, sent = claim({"content-type": "application/json"}), msgspec.json.encode(body)
        connection = self.client.transport.get_connection()
        return str(connection.perform_request("POST", path, body=sent, headers=headers)[2])

    def _post(self, path: str, body: dict[str, Any]) -> "_Page":
        page = msgspec.json.decode(self._raw(path, body), type=_Page)
        if page.shards.get("failed") or page.timed_out:
            raise OpenSearchError(
                "a shard of the log did not answer, so the report would be partial"
            )
        return page


class _Hit(msgspec.Struct, gc=False, rename={"source": "_source", "id": "_id", "index": "_index"}):
    source: msgspec.Raw
    id: str
    index: str
    sort: list[Any] = []


class _Hits(msgspec.Struct):
    hits: list[_Hit]


class _Page(msgspec.Struct, rename={"scroll_id": "_scroll_id", "shards": "_shards"}):
    hits: _Hits
    shards: dict[str, Any]
    timed_out: bool = False
    scroll_id: str = ""


def _by_query(pages: list[Logged]) -> list[list[Logged]]:
    searches: dict[str, list[Logged]] = {}
    for page in pages:
        searches.setdefault(page.query_id, []).append(page)
    order = operator.attrgetter("ours.from_", "timestamp")
    return [
        each if len(each) == 1 else sorted(each, key=order)[:1000] for each in searches.values()
    ]


def _logged(hits: list[_Hit]) -> list[Logged]:
    decode, pages = msgspec.json.Decoder(Logged, strict=False).decode, []
    for hit in hits:
        try:
            pages.append(decode(hit.source))
        except msgspec.ValidationError as error:
            _check_version(
                msgspec.json.decode(hit.source)["query_attributes"].get("noisyrank_version")
            )
            raise OpenSearchError(f"{hit.index}, document {hit.id}: {error}") from None
        _check_version(pages[-1].ours.version)
    return pages


def _check_version(version: object) -> None:
    if version != VERSION:
        raise OpenSearchError(f"the log has records of version {version}: upgrade noisyrank")


def between(since: datetime | None, until: datetime) -> dict[str, Any]:
    ends = {"gte": since or datetime.fromtimestamp(0, UTC), "lte": until}
    millis = {side: int(end.timestamp() * 1000) for side, end in ends.items()}
    return {"range": {"timestamp": millis | {"format": "epoch_millis"}}}
