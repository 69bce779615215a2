"""Pages through the log's searches, and asks for the events of each page."""

import contextlib
import itertools
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import msgspec
from opensearchpy import OpenSearch

from noisyrank import InputError
from noisyrank_connectors._config import LogSettings
from noisyrank_connectors._experiments.assignment import Experiment
from noisyrank_connectors._experiments.log import EVENTS
from noisyrank_connectors._experiments.records import VERSION
from noisyrank_connectors._opensearch import OpenSearchError
from noisyrank_connectors._stage.outcome import HANDLED_HEADER
from noisyrank_connectors._tables.files import ReadOptions, open_table

PAGE = 4000
_OBJECT, _ORDINAL = "event_attributes.object.object_id", "event_attributes.position.ordinal"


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


class Action(NamedTuple):
    """Events that are alike but for their time."""

    name: str
    object_id: str | None
    position: int | None
    first: float | None
    """In seconds since 1970."""
    copies: int


class Events(Protocol):
    def total(self) -> int: ...

    def of(self, query_ids: Sequence[str]) -> dict[str, list[Action]]: ...


@dataclass(frozen=True)
class LogReader:
    client: OpenSearch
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
        body = {"size": 0, "query": _between(since, self.until), "aggs": sums}
        found = self.search(self.settings.losses_index, body).get("aggregations", {})
        return {kind: int(found[kind]["n"]["value"]) if found else 0 for kind in sums}

    def search(self, index: str, body: dict[str, Any]) -> dict[str, Any]:
        params = {"ignore_unavailable": "true", "allow_partial_search_results": "false"}
        return dict(
            self.client.search(
                index=index, body=body, params=params, headers={HANDLED_HEADER: "true"}
            )
        )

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
            "query": {"bool": {"filter": [*filters, _between(self.since, self.until)]}},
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


def _between(since: datetime | None, until: datetime) -> dict[str, Any]:
    ends = {"gte": since or datetime.fromtimestamp(0, UTC), "lte": until}
    millis = {side: int(end.timestamp() * 1000) for side, end in ends.items()}
    return {"range": {"timestamp": millis | {"format": "epoch_millis"}}}


class IndexedEvents:
    """OpenSearch groups the events, so that only distinct ones reach us."""

    def __init__(self, reader: LogReader, actions: Collection[str]) -> None:
        self._reader, self._index = reader, reader.settings.events_index
        exists = reader.client.indices.exists(index=self._index)
        if exists:
            reader.client.indices.refresh(index=self._index, ignore=403)
        fields = "query_id", "action_name", _OBJECT, _ORDINAL
        self._fields = reader.exact(self._index, *fields) if exists else {}
        self._wanted = {"terms": {self._fields.get("action_name", "action_name"): list(actions)}}

    def total(self) -> int:
        query = {
            "bool": {"filter": [self._wanted, _between(self._reader.since, self._reader.until)]}
        }
        body = {"size": 0, "track_total_hits": True, "query": query}
        return int(self._reader.search(self._index, body)["hits"]["total"]["value"])

    def of(self, query_ids: Sequence[str]) -> dict[str, list[Action]]:
        found: dict[str, list[Action]] = defaultdict(list)
        for bucket in self._buckets(query_ids) if "query_id" in self._fields else ():
            key, first = bucket["key"], bucket["first"]["value"]
            name, place = key.get(_OBJECT), key.get(_ORDINAL)
            found[key["query_id"]].append(
                Action(
                    key["action_name"],
                    name and str(name),
                    place,
                    first and first / 1000,
                    bucket["doc_count"],
                )
            )
        return found

    def _buckets(self, query_ids: Sequence[str]) -> Iterator[dict[str, Any]]:
        sources = [
            {name: {"terms": {"field": field, "missing_bucket": True}}}
            for name, field in self._fields.items()
        ]
        composite: dict[str, Any] = {"sources": sources, "size": 10_000}
        ours = {"terms": {self._fields["query_id"]: query_ids}}
        body = {
            "size": 0,
            "query": {"bool": {"filter": [self._wanted, ours]}},
            "aggs": {
                "all": {"composite": composite, "aggs": {"first": {"min": {"field": "timestamp"}}}}
            },
        }
        while True:
            page = self._reader.search(self._index, body)["aggregations"]["all"]
            yield from page["buckets"]
            if len(page["buckets"]) < composite["size"]:
                return
            composite["after"] = page["after_key"]


class FileEvents:
    """A table of events, held in a temporary database on disk."""

    def __init__(self, path: str | Path, actions: Collection[str], options: ReadOptions) -> None:
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE events (query_id, name, object_id, position, time)")
        rows = (row for row in _event_rows(path, options) if row[1] in actions)
        try:
            self._database.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)
        except BaseException:
            self.close()
            raise
        self._database.execute("CREATE INDEX by_query ON events (query_id)")

    def total(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM events").fetchone()[0])

    def of(self, query_ids: Sequence[str]) -> dict[str, list[Action]]:
        grouped = (
            "SELECT name, object_id, position, min(time), count(*) FROM events "
            "WHERE query_id = ? GROUP BY 1, 2, 3"
        )
        return {q: list(map(Action._make, self._database.execute(grouped, [q]))) for q in query_ids}

    def close(self) -> None:
        self._database.close()


def _event_rows(path: str | Path, options: ReadOptions) -> Iterator[tuple[Any, ...]]:
    with open_table(path, ["query_id"], options) as table:

        def named(*choices: str) -> str | None:
            return next((name for c in choices if (name := c.replace(".", ":")) in table), None)

        action, target = named("action_name"), named("object_id", _OBJECT)
        place, when = named("position", _ORDINAL), named("timestamp")
        for chunk in table:
            blank, times = [None] * len(chunk), list[float | None]()
            for row, text in enumerate(chunk.texts(when) if when else [""] * len(chunk)):
                try:
                    times.append(parse_time(text).timestamp() if text else None)
                except InputError as error:
                    chunk.problems.setdefault(row, f"timestamp {error}")
            columns = (
                chunk.ids("query_id"),
                [name.lower() for name in chunk.texts(action)]
                if action
                else ["click"] * len(chunk),
                [name or None for name in chunk.ids(target)] if target else blank,
                chunk.numbers(place).tolist() if place else blank,  # SQLite stores NaN as NULL.
                times,
            )
            chunk.check()
            yield from zip(*columns, strict=True)


def parse_time(text: str) -> datetime:
    """ISO 8601, in UTC unless it says otherwise, or seconds or milliseconds since 1970."""
    readers: list[Callable[[], datetime]] = [
        lambda: datetime.fromisoformat(text.removesuffix(" UTC")),
        lambda: datetime.fromtimestamp(float(text) / (1000 if float(text) > 1e11 else 1), UTC),
    ]
    numeric = text.replace(".", "", 1).isdigit() and len(text) > 8
    with contextlib.suppress(ValueError, OverflowError, OSError):
        moment = readers[numeric]()
        if moment.year >= 1971:
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    raise InputError(f"{text[:40]!r} is not a time such as 2026-03-01T14:30:00Z")
