"""What users did with some searches, from UBI's index or from a file."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from noisyrank import InputError
from noisyrank_analysis._experiments.unit_table import require_columns
from noisyrank_analysis._traffic import LogReader, between, parse_time
from noisyrank_connectors._log import OBJECT_ID, ORDINAL, LogPart, event_parts
from noisyrank_connectors._tables import Frame, ReadOptions, open_table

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
        parts = event_parts(reader.client, reader.settings.events_index)
        self._parts = [part for part in parts if part.has("action_name")]
        self._period = between(reader.since, reader.until)
        self._actions = list(actions)

    def total(self) -> int:
        return sum(
            p.count({"bool": {"filter": [self._wanted(p), self._period]}}) for p in self._parts
        )

    def others(self) -> dict[str, int]:
        counts = Counter[str]()
        for part in self._parts:
            body = {
                "size": 0,
                "query": {"bool": {"filter": self._period, "must_not": self._wanted(part)}},
                "aggs": {"all": {"terms": {"field": part.exact("action_name"), "size": _NAMED}}},
            }
            buckets = part.search(body)["aggregations"]["all"]["buckets"]
            counts.update({str(bucket["key"]): bucket["doc_count"] for bucket in buckets})
        return dict(counts.most_common(_NAMED))

    def of(self, query_ids: Sequence[str]) -> dict[str, list[Action]]:
        found: dict[str, list[Action]] = defaultdict(list)
        for part in (part for part in self._parts if part.has("query_id")):
            for bucket in self._buckets(part, query_ids):
                key, first = bucket["key"], bucket["first"]["value"]
                name, place = key.get(OBJECT_ID), key.get(ORDINAL)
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

    def _wanted(self, part: LogPart) -> dict[str, Any]:
        return {"terms": {part.exact("action_name"): self._actions}}

    def _buckets(self, part: LogPart, query_ids: Sequence[str]) -> Iterator[dict[str, Any]]:
        sources = [
            {name: {"terms": {"field": part.exact(name), "missing_bucket": True}}}
            for name in filter(part.has, ("query_id", "action_name", OBJECT_ID, ORDINAL))
        ]
        composite: dict[str, Any] = {"sources": sources, "size": 10_000}
        ours = {"terms": {part.exact("query_id"): query_ids}}
        body = {
            "size": 0,
            "query": {"bool": {"filter": [self._wanted(part), ours]}},
            "aggs": {
                "all": {"composite": composite, "aggs": {"first": {"min": {"field": "timestamp"}}}}
            },
        }
        while True:
            page = part.search(body)["aggregations"]["all"]
            yield from page["buckets"]
            if len(page["buckets"]) < composite["size"]:
                return
            composite["after"] = page["after_key"]


class FileEvents:
    """A table of events, held in a temporary database on disk."""

    def __init__(
        self,
        path: str | Path | Frame,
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
    path: str | Path | Frame, options: ReadOptions, names: Mapping[str, str]
) -> Iterator[tuple[Any, ...]]:
    key = names.get("query_id", "query_id")
    with open_table(path, [key], options) as table:

        def named(*choices: str) -> str | None:
            found = (name for c in choices if (name := c.replace(".", ":")) in table)
            return names.get(choices[0]) or next(found, None)

        require_columns(table, {"query_id": key})
        action, target = named("action_name"), named("object_id", OBJECT_ID)
        place, when = named("position", ORDINAL), named("timestamp")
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
