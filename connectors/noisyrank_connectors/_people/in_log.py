"""Finds one person in the log, and takes them out of it."""

import itertools
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import msgspec

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._config import LogSettings
from noisyrank_connectors._log import (
    KEY_LISTS,
    OBJECT_ID,
    BulkSender,
    Entry,
    LogPart,
    Record,
    StoredHit,
    attribute,
    event_parts,
    redact,
    search_parts,
)
from noisyrank_connectors._wire import encode

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_Query = dict[str, Any]
_Found = Iterator[tuple[StoredHit, Record]]
_MOST_SWEEPS, _PART = 5, 1000
_SETTLING_SECONDS = 1.5
"""A batch that was on its way at the erasure is given this long to arrive."""


@dataclass(frozen=True)
class LogSearch:
    client: "OpenSearch"
    settings: LogSettings

    def searches_with(self, name: str, keys: Sequence[str]) -> _Found:
        """The searches that showed the document, chose among hits that had it, or asked for it."""
        parts = search_parts(self.client, self.settings.queries_index)
        found = _records(parts, lambda part: self._mentioning(part, name, keys))
        return ((hit, record) for hit, record in found if redact(_decoded(hit), {name}))

    def events_on(self, name: str) -> _Found:
        parts = [
            p for p in event_parts(self.client, self.settings.events_index) if p.has(OBJECT_ID)
        ]
        return _records(parts, lambda part: _any_of(part, {OBJECT_ID: [name]}))

    def searches_by(self, unit: str) -> _Found:
        fields = {"client_id": [unit], attribute("unit"): [unit]}
        parts = search_parts(self.client, self.settings.queries_index)
        return _records(parts, lambda part: _any_of(part, fields))

    def events_by(self, unit: str, query_ids: Sequence[str]) -> _Found:
        """Those that name the unit, or one of its searches."""
        parts = event_parts(self.client, self.settings.events_index)
        yield from _records(parts, lambda part: _any_of(part, {"client_id": [unit]}))
        for start in range(0, len(query_ids), _PART):
            fields = {"query_id": query_ids[start : start + _PART]}
            for hit, event in _records(parts, lambda part: _any_of(part, fields)):  # noqa: B023
                if str(event.get("client_id")) != unit:
                    yield hit, event

    def redact_document(self, name: str, keys: Sequence[str]) -> dict[str, int]:
        def sweep() -> dict[str, int]:
            return {
                "searches": self._write(_redacted(self.searches_with(name, keys), name)),
                "events": self._write(_redacted(self.events_on(name), name)),
            }

        return _until_clean(sweep)

    def delete_unit(self, unit: str) -> dict[str, int]:
        """The events go first, since only the searches can lead to some of them."""

        def sweep() -> dict[str, int]:
            query_ids = [record["query_id"] for _, record in self.searches_by(unit)]
            events = self._write(_deleted(self.events_by(unit, query_ids)))
            return {"searches": self._write(_deleted(self.searches_by(unit))), "events": events}

        return _until_clean(sweep)

    def _mentioning(self, part: LogPart, name: str, keys: Sequence[str]) -> _Query:
        known = self._all_keys(part, name, keys)
        lists = {f"query_attributes.{field}": known for field in KEY_LISTS}
        query = _any_of(part, {"query_response_hit_ids": [name], **lists})
        inside = {"value": "*" + re.sub(r"([*?\\])", r"\\\1", name) + "*"}
        query["bool"]["should"].append({"match_phrase": {"query": name}})
        query["bool"]["should"].append({"wildcard": {part.exact("user_query"): inside}})
        return query

    def _all_keys(self, part: LogPart, name: str, keys: Sequence[str]) -> list[str]:
        """The store's keys, and `index/id` for each index that the log shows the document in."""
        found = {name, *keys}
        shown = _any_of(part, {"query_response_hit_ids": [name]})
        keyed = {"exists": {"field": attribute("hit_indices")}}
        fields = ["query_response_hit_ids", attribute("hit_indices")]
        for hits in part.pages({"query": {"bool": {"filter": [shown, keyed]}}, "_source": fields}):
            for record in map(_decoded, hits):
                indices = record.get("query_attributes", {}).get("noisyrank_hit_indices", ())
                found.update(f"{index}/{name}" for index in indices)
        return sorted(found)

    def _write(self, entries: Iterable[Entry]) -> int:
        sender = BulkSender(
            self.settings, self.client.transport.perform_request, timeout=60, create=False
        )
        remaining, written = iter(entries), 0
        while batch := list(itertools.islice(remaining, _PART)):
            # Somebody else has changed a record that conflicts, and the next sweep finds it again.
            if any(status >= 300 and status not in (404, 409) for status in sender.send(batch)):
                raise OpenSearchError(f"some of its records could not be changed: {sender.cause}")
            written += len(batch)
        return written


def _until_clean(sweep: Callable[[], dict[str, int]]) -> dict[str, int]:
    began, totals = time.monotonic(), sweep()
    for _ in range(_MOST_SWEEPS):
        time.sleep(max(began + _SETTLING_SECONDS - time.monotonic(), 0))
        began, found = time.monotonic(), sweep()
        if not any(found.values()):
            return totals
        totals = {kind: count + found[kind] for kind, count in totals.items()}
    raise OpenSearchError("records of the person keep arriving: does every service use this Redis?")


def _any_of(part: LogPart, fields: dict[str, Any]) -> _Query:
    terms = [{"terms": {part.exact(field): list(values)}} for field, values in fields.items()]
    return {"bool": {"should": terms, "minimum_should_match": 1}}


def _records(parts: Sequence[LogPart], query: Callable[[LogPart], _Query]) -> _Found:
    for part in parts:
        for hits in part.pages({"query": query(part), "seq_no_primary_term": True}):
            yield from ((hit, _decoded(hit)) for hit in hits)


def _decoded(hit: StoredHit) -> Record:
    return dict(msgspec.json.decode(hit.source))


def _redacted(found: _Found, name: str) -> Iterator[Entry]:
    for hit, record in found:
        if redact(record, {name}):
            yield Entry(hit.index, hit.id, encode(record), version=(hit.seq_no, hit.primary_term))


def _deleted(found: _Found) -> Iterator[Entry]:
    return (Entry(hit.index, hit.id, None) for hit, _ in found)
