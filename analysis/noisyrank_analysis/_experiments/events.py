"""What users did with some searches, from UBI's index or from a file."""

import contextlib
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from noisyrank import InputError
from noisyrank_analysis._experiments.log_reader import LogReader, between
from noisyrank_analysis._experiments.unit_table import require_columns
from noisyrank_connectors._log import exact_fields
from noisyrank_connectors._tables import ReadOptions, open_table

_OBJECT, _ORDINAL = "event_attributes.object.object_id", "event_attributes.position.ordinal"
_NAMED = 100
COLUMNS = ("query_id", "action_name", "object_id", "position", "timestamp")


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

    def others(self) -> dict[str, int]:
        """The commonest actions that are neither a click nor a conversion."""

    def of(self, query_ids: Sequence[str]) -> dict[str, list[Action]]: ...


class IndexedEvents:
    """OpenSearch groups the events, so that only distinct ones reach us."""

    def __init__(self, reader: LogReader, actions: Collection[str]) -> None:
        self._reader, self._index = reader, reader.settings.events_index
        exists = reader.client.indices.exists(index=self._index)
        if exists:
            reader.client.indices.refresh(index=self._index, ignore=403)
        fields = "query_id", "action_name", _OBJECT, _ORDINAL
        self._fields = exact_fields(reader.client, self._index, *fields) if exists else {}
        self._wanted = {"terms": {self._fields.get("action_name", "action_name"): list(actions)}}

    def total(self) -> int:
        query = {
            "bool": {"filter": [self._wanted, between(self._reader.since, self._reader.until)]}
        }
        return self._reader.count(self._index, query)

    def others(self) -> dict[str, int]:
        if "action_name" not in self._fields:
            return {}
        period = between(self._reader.since, self._reader.until)
        body = {
            "size": 0,
            "query": {"bool": {"filter": period, "must_not": self._wanted}},
            "aggs": {"all": {"terms": {"field": self._fields["action_name"], "size": _NAMED}}},
        }
        buckets = self._reader.search(self._index, body)["aggregations"]["all"]["buckets"]
        return {str(bucket["key"]): bucket["doc_count"] for bucket in buckets}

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

    def __init__(
        self,
        path: str | Path,
        actions: Sequence[str],
        options: ReadOptions,
        names: Mapping[str, str],
    ) -> None:
        """With no column of actions, every row is the first of `actions`."""
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("CREATE TABLE events (query_id, name, object_id, position, time)")
        spelled = {None: actions[0]} | {name.lower(): name for name in actions}
        found = _event_rows(path, options, names)
        rows = ((q, spelled.get(name, name), *rest) for q, name, *rest in found)
        try:
            self._database.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)
        except BaseException:
            self.close()
            raise
        others = f"FROM events WHERE name NOT IN ({', '.join('?' * len(actions))})"
        counting = f"SELECT name, count(*) {others} GROUP BY 1 ORDER BY 2 DESC LIMIT {_NAMED}"
        self._others = dict(self._database.execute(counting, actions))
        self._database.execute(f"DELETE {others}", actions)
        self._database.execute("CREATE INDEX by_query ON events (query_id)")

    def others(self) -> dict[str, int]:
        return self._others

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


def _event_rows(
    path: str | Path, options: ReadOptions, names: Mapping[str, str]
) -> Iterator[tuple[Any, ...]]:
    key = names.get("query_id", "query_id")
    with open_table(path, [key], options) as table:

        def named(*choices: str) -> str | None:
            found = (name for c in choices if (name := c.replace(".", ":")) in table)
            return names.get(choices[0]) or next(found, None)

        require_columns(table, {"query_id": key})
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
                chunk.ids(key),
                [name.lower() for name in chunk.texts(action)] if action else blank,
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
