"""Pages through the log's searches."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import msgspec

from noisyrank_connectors._config import Experiment, LogSettings
from noisyrank_connectors._log import EVENTS, VERSION
from noisyrank_connectors._opensearch import OpenSearchError
from noisyrank_connectors._wire import claim

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

PAGE = 4000


class Attributes(msgspec.Struct, gc=False, rename=lambda name: f"noisyrank_{name.rstrip('_')}"):
    version: str
    arm: str = ""
    unit: str = ""
    collection: str = ""
    outcome: str = ""
    from_: int = 0
    ms: float = 0
    hit_indices: list[str] | None = None
    shadow_keys: list[str] | None = None
    shadow_outcome: str = ""


class Logged(
    msgspec.Struct, gc=False, rename={"ours": "query_attributes", "ids": "query_response_hit_ids"}
):
    """One page of one search, as it was served."""

    query_id: str
    timestamp: datetime
    ours: Attributes
    ids: list[str] = []
    application: str | None = None

    @property
    def keys(self) -> list[str]:
        indices = self.ours.hit_indices
        return list(map("{}/{}".format, indices, self.ids)) if indices else self.ids


@dataclass(frozen=True)
class LogReader:
    client: "OpenSearch"
    settings: LogSettings
    since: datetime | None
    until: datetime

    def searches(self, name: str, experiment: Experiment) -> Iterator[list[Logged]]:
        """Each query id's pages, the first page first."""
        for _, pages in itertools.groupby(
            self._pages(name, experiment), lambda page: page.query_id
        ):
            yield sorted(itertools.islice(pages, 1000), key=lambda p: (p.ours.from_, p.timestamp))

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
        return dict(self.client.search(index=index, body=body, params=params, headers=claim({})))

    def exact(self, index: str, *fields: str) -> dict[str, str]:
        """Each mapped field's name for exact matches. UBI's own mapping leaves some as text."""
        params = {"fields": ",".join(f"{field}*" for field in fields), "ignore_unavailable": "true"}
        mapped = self.client.field_caps(index=index, params=params)["fields"]
        return {
            field: f"{field}.keyword" if "text" in mapped[field] else field
            for field in fields
            if field in mapped
        }

    def _pages(self, name: str, experiment: Experiment) -> Iterator[Logged]:
        index, mode = self.settings.queries_index, "shadow" if experiment.shadow else "live"
        if not self.client.indices.exists(index=index):
            return
        self.client.indices.refresh(index=index, ignore=403)
        wanted = {"experiment": name, "salt": experiment.salt, "mode": mode}
        terms = {f"query_attributes.noisyrank_{key}": value for key, value in wanted.items()}
        names = self.exact(index, "query_id", "query_response_id", *terms)
        filters = [{"term": {names.get(field, field): value}} for field, value in terms.items()]
        body: dict[str, Any] = {
            "query": {"bool": {"filter": [*filters, between(self.since, self.until)]}},
            "sort": [names.get(field, "_doc") for field in ("query_id", "query_response_id")],
            "_source": {"excludes": ["query", "user_query"]},
            "size": PAGE,
            "track_total_hits": False,
        }
        while hits := self.search(index, body)["hits"]["hits"]:
            body["search_after"] = hits[-1]["sort"]
            yield from map(_logged, hits)


def _logged(hit: dict[str, Any]) -> Logged:
    if (version := hit["_source"]["query_attributes"].get("noisyrank_version")) != VERSION:
        raise OpenSearchError(f"the log has records of version {version}: upgrade noisyrank")
    try:
        return msgspec.convert(hit["_source"], Logged, strict=False)
    except msgspec.ValidationError as error:
        raise OpenSearchError(f"{hit['_index']}, document {hit['_id']}: {error}") from None


def between(since: datetime | None, until: datetime) -> dict[str, Any]:
    ends = {"gte": since or datetime.fromtimestamp(0, UTC), "lte": until}
    millis = {side: int(end.timestamp() * 1000) for side, end in ends.items()}
    return {"range": {"timestamp": millis | {"format": "epoch_millis"}}}
