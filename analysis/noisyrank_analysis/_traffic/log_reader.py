"""Pages through the log's searches."""

import functools
import operator
from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import msgspec

from noisyrank_analysis._traffic.streaming import grouped_on_disk, prefetched
from noisyrank_analysis._traffic.times import between
from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._config import Experiment, LogSettings
from noisyrank_connectors._log import (
    EVENTS,
    VERSION,
    Logged,
    LogPart,
    StoredHit,
    log_parts,
    search_parts,
)

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

SIMULATED = "noisyrank-simulation"
"""UBI's `application`, for traffic that no person sent."""
_BATCH = 6000


@dataclass(frozen=True)
class LogReader:
    client: "OpenSearch"
    settings: LogSettings
    since: datetime | None
    until: datetime

    def searches(self, name: str, experiment: Experiment) -> Iterator[list[list[Logged]]]:
        """Batches of searches. A search is one query id's pages, the first page first."""
        mode = "shadow" if experiment.shadow else "live"
        wanted = {"experiment": name, "salt": experiment.salt, "mode": mode}
        total = sum(part.count(self._matching(part, wanted)) for part in self._parts)
        sources = ([hit.source for hit in hits] for hits in self._hits(wanted))
        identify = msgspec.json.Decoder(_Identified, strict=False).decode
        try:
            for pile in grouped_on_disk(sources, lambda raw: identify(raw).query_id, total):
                pages = msgspec.json.decode(pile, type=list[Logged], strict=False)
                for version in {page.ours.version for page in pages}:
                    _check_version(version)
                grouped = _by_query(pages)
                yield from (grouped[at : at + _BATCH] for at in range(0, len(grouped), _BATCH))
        except msgspec.ValidationError:
            deque(self.records(wanted), maxlen=0)  # This names the record that is at fault.
            raise

    def records(self, wanted: Mapping[str, str]) -> Iterator[list[Logged]]:
        """Batches of the pages that have these attributes of ours, in no order."""
        return map(_logged, self._hits(wanted))

    def pages_of(self, query_id: str) -> list[Logged]:
        """Our records of one search, whenever it was. UBI's plugin may have logged it too."""
        pages = []
        for part in self._parts:
            query = {"term": {part.exact("query_id"): query_id}}
            hits = part.hits({"query": query, "size": 100})
            pages += _logged([hit for hit in hits if b'"noisyrank_version"' in bytes(hit.source)])
        return sorted(pages, key=operator.attrgetter("timestamp"))

    def latest(
        self, wanted: Mapping[str, str], other_arms_than: Collection[str] = ()
    ) -> Logged | None:
        found = []
        for part in self._parts:
            query = self._matching(part, wanted)
            arms = (part.attributes({"arm": arm}) for arm in other_arms_than)
            query["bool"]["must_not"] = [term for each in arms for term in each]
            found += _logged(part.hits({"query": query, "size": 1, "sort": {"timestamp": "desc"}}))
        return max(found, key=operator.attrgetter("timestamp"), default=None)

    def frequent(self, wanted: Mapping[str, str], count: int) -> list[str]:
        """The commonest texts that were searched for."""
        texts = Counter[str]()
        for part in self._parts:
            terms = {"field": part.exact("user_query"), "size": 5 * count, "shard_size": 50 * count}
            aggregations = {"texts": {"terms": terms | {"exclude": [""]}}}
            body = {"size": 0, "query": self._matching(part, wanted), "aggs": aggregations}
            buckets = part.search(body)["aggregations"]["texts"]["buckets"]
            texts.update({bucket["key"]: bucket["doc_count"] for bucket in buckets})
        return [text for text, _ in texts.most_common(count)]

    def lost(self, name: str) -> dict[str, int]:
        """Searches of this experiment, and events of any, that a writer had to drop."""
        since = self.since and self.since.replace(minute=0, second=0, microsecond=0)
        keys = {"searches": name, "events": EVENTS}
        totals = dict.fromkeys(keys, 0)
        for part in log_parts(self.client, self.settings.losses_index, ["experiment"]):
            sums = {
                kind: {
                    "filter": {"term": {part.exact("experiment"): key}},
                    "aggs": {"n": {"sum": {"field": "lost"}}},
                }
                for kind, key in keys.items()
            }
            found = part.search({"size": 0, "query": between(since, self.until), "aggs": sums})
            for kind in keys:
                totals[kind] += int(found["aggregations"][kind]["n"]["value"])
        return totals

    @functools.cached_property
    def _parts(self) -> list[LogPart]:
        """An index that a rollover has only just made has no fields yet, and no records."""
        parts = search_parts(self.client, self.settings.queries_index)
        return [part for part in parts if part.has("query_id")]

    def _matching(self, part: LogPart, wanted: Mapping[str, str]) -> dict[str, Any]:
        return {"bool": {"filter": [*part.attributes(wanted), between(self.since, self.until)]}}

    def _hits(self, wanted: Mapping[str, str]) -> Iterator[list[StoredHit]]:
        """Whole records come in under half the time, as OpenSearch must parse one to filter it."""
        for part in self._parts:
            yield from prefetched(part.pages({"query": self._matching(part, wanted)}))


class _Identified(msgspec.Struct, gc=False):
    query_id: str


def _by_query(pages: list[Logged]) -> list[list[Logged]]:
    searches: dict[str, list[Logged]] = {}
    for page in pages:
        searches.setdefault(page.query_id, []).append(page)
    order = operator.attrgetter("ours.from_", "timestamp")
    return [
        each if len(each) == 1 else sorted(each, key=order)[:1000] for each in searches.values()
    ]


def _logged(hits: list[StoredHit]) -> list[Logged]:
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
