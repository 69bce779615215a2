"""Finds people in the log, and takes them out of it.

Each index is dealt with alone, so one that is closed or read-only holds up no other.
"""

import contextlib
import functools
import itertools
import random
import time
from collections.abc import Callable, Iterable, Iterator, Set
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import msgspec

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._config import Config
from noisyrank_connectors._log import (
    BulkSender,
    Entry,
    Record,
    Result,
    StoredHit,
    documents_of,
    doubtful_hits,
    ids_in,
    redact,
    units_in,
)
from noisyrank_connectors._opensearch import explained
from noisyrank_connectors._people.glance import Glance
from noisyrank_connectors._people.log_index import EVERYTHING, LogIndex, Query
from noisyrank_connectors._wire import encode

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_T = TypeVar("_T")
_Narrow = Callable[[LogIndex], Query]
_Change = Callable[[StoredHit], Entry | None]
_MOST_SWEEPS, _PART, _CONFLICT_SECONDS = 5, 2000, 300
_SETTLING_SECONDS = 1.5
"""A batch that was on its way at the erasure is given this long to arrive."""
_RECENT: Query = {"range": {"timestamp": {"gte": "now-10m"}}}


@dataclass
class LogSearch:
    client: "OpenSearch"
    config: Config
    unreached: dict[str, None] = field(default_factory=dict)
    """What could not be done, each said once."""
    matched: set[str] = field(default_factory=set)
    """The names that some record had."""
    _has_indices: bool = False

    def searches_with(self, name: str, *, are_keyed: bool) -> Iterator[Record]:
        """The searches that showed the document, chose among hits that had it, or asked for it."""
        found = self._read(self._searches, lambda i: i.searches_with([name], are_keyed=are_keyed))
        return (record for record in found if name in ids_in(record, self._id_fields))

    def events_on(self, names: Set[str]) -> Iterator[Record]:
        found = self._read(self._events, lambda index: index.events_on(names))
        return (record for record in found if names & ids_in(record, self._id_fields))

    def searches_by(self, units: Set[str]) -> Iterator[Record]:
        found = self._read(self._searches, lambda index: index.searches_by(units))
        return (record for record in found if units_in(record) & units)

    def events_by(self, units: Set[str], query_ids: Set[str]) -> Iterator[Record]:
        """Those that name a unit, or one of its searches."""
        found = self._read(self._events, lambda index: index.events_by(units, query_ids))
        return (e for e in found if units_in(e) & units or e.get("query_id") in query_ids)

    def redact_documents(
        self, ids: Set[str], documents: Set[str], *, are_keyed: bool
    ) -> dict[str, int]:
        """`documents` are those people's. The searches that showed them lead to any others."""
        id_fields, theirs = self._id_fields, set(documents)

        def redacted(glance: Glance, hit: StoredHit) -> Entry | None:
            if not glance.may_name_one(bytes(hit.source)):
                return None
            record = _decoded(hit)
            for name in doubtful_hits(record, id_fields) & ids:
                self._note(
                    f"records of UBI's own plugin in {hit.index} that list {name} by another field "
                    "than _id. If that field equals _id, make it the collection's id_field"
                )
            theirs.update(documents_of(record, ids))
            if not (named := redact(record, ids, id_fields, theirs)):
                return None
            self.matched |= named
            return Entry(hit.index, hit.id, encode(record), version=(hit.seq_no, hit.primary_term))

        def sweep(within: Query) -> dict[str, int]:
            names = {*ids, *theirs}
            change = functools.partial(redacted, Glance(names))
            narrow = functools.partial(LogIndex.searches_with, ids=names, are_keyed=are_keyed)
            searches = self._change(self._searches, narrow, change, within)
            names |= theirs
            change = functools.partial(redacted, Glance(names))
            events = self._change(self._events, lambda index: index.events_on(names), change)
            return {"searches": searches, "events": events}

        return self._until_clean(sweep)

    def delete_units(self, units: Set[str]) -> dict[str, int]:
        """The events go first, since only the searches can lead to some of them."""
        query_ids: set[str] = set()

        def deleted(hit: StoredHit) -> Entry | None:
            record = _decoded(hit)
            named = units_in(record) & units
            self.matched |= named
            is_theirs = named or record.get("query_id") in query_ids
            return Entry(hit.index, hit.id, None) if is_theirs else None

        def sweep(_: Query) -> dict[str, int]:
            query_ids.update(filter(None, (r.get("query_id") for r in self.searches_by(units))))
            events = self._change(self._events, lambda i: i.events_by(units, query_ids), deleted)
            searches = self._change(self._searches, lambda i: i.searches_by(units), deleted)
            return {"searches": searches, "events": events}

        return self._until_clean(sweep)

    @property
    def _searches(self) -> str:
        return self.config.log.queries_index

    @property
    def _events(self) -> str:
        return self.config.log.events_index

    @property
    def _id_fields(self) -> set[str]:
        return {each.id_field for each in self.config.collections.values() if each.id_field}

    def _until_clean(self, sweep: Callable[[Query], dict[str, int]]) -> dict[str, int]:
        began, totals = time.monotonic(), sweep(EVERYTHING)
        if not self._has_indices:
            return totals
        for _ in range(_MOST_SWEEPS):
            time.sleep(max(began + _SETTLING_SECONDS - time.monotonic(), 0))
            began, found = time.monotonic(), sweep(_RECENT)
            if not any(found.values()):
                return totals
            totals = {kind: count + found[kind] for kind, count in totals.items()}
        self._note("records that keep arriving in the log: does every service use this Redis?")
        return totals

    def _read(self, name: str, narrow: _Narrow) -> Iterator[Record]:
        for index in self._open_indices(name):
            with self._noting_failure(index.name):
                yield from map(_decoded, index.hits(narrow(index)))

    def _change(
        self, name: str, narrow: _Narrow, change: _Change, within: Query = EVERYTHING
    ) -> int:
        """Return how many records were changed. One that conflicts is read again."""
        changed = 0
        for index in self._open_indices(name):
            with self._noting_failure(index.name):
                queries, deadline = [narrow(index)], None
                while queries:
                    hits = (hit for query in queries for hit in index.hits(query, within))
                    written, conflicts = self._write(index, filter(None, map(change, hits)))
                    changed += written
                    queries = [{"ids": {"values": part}} for part in _parts(conflicts)]
                    deadline = deadline or time.monotonic() + _CONFLICT_SECONDS
                    if conflicts and time.monotonic() > deadline:
                        raise OpenSearchError("something else keeps changing its records")
                    time.sleep(random.uniform(0, 0.2) if conflicts else 0)
        return changed

    def _write(self, index: LogIndex, entries: Iterable[Entry]) -> tuple[int, list[str]]:
        """How many were written, and the ids of those that somebody else had changed first."""
        transport = self.client.transport.perform_request
        sender = BulkSender(self.config.log, transport, timeout=60, create=False)
        written, failed, conflicts = 0, 0, list[str]()
        for batch, results in _sent_while_reading(sender, _parts(entries)):
            for entry, result in zip(batch, results, strict=True):
                written += result.status < 300
                failed += result.status >= 300 and result.status not in (404, 409)
                conflicts += [entry.id] if result.status == 409 else []
        if failed:
            self._note(f"records in {index.name}, which could not be changed: {sender.cause}")
        return written, conflicts

    def _open_indices(self, name: str) -> list[LogIndex]:
        indices: list[LogIndex] = []
        with self._noting_failure(name):
            indices = LogIndex.behind(self.client, name)
        self._has_indices |= bool(indices)
        for index in indices:
            if index.is_closed:
                self._note(f"the log's index {index.name}, which is closed")
        return [index for index in indices if not index.is_closed]

    @contextlib.contextmanager
    def _noting_failure(self, name: str) -> Iterator[None]:
        try:
            with explained(self.config.opensearch):
                yield
        except OpenSearchError as error:
            self._note(f"the log's index {name}: {error}")

    def _note(self, text: str) -> None:
        self.unreached[text] = None


def _sent_while_reading(
    sender: BulkSender, batches: Iterator[list[Entry]]
) -> Iterator[tuple[list[Entry], list[Result]]]:
    with ThreadPoolExecutor(1) as pool:
        batch = next(batches, None)
        while batch:
            sending, following = pool.submit(sender.send, batch), next(batches, None)
            yield batch, sending.result()
            batch = following


def _decoded(hit: StoredHit) -> Record:
    return dict(msgspec.json.decode(hit.source))


def _parts(items: Iterable[_T]) -> Iterator[list[_T]]:
    remaining = iter(items)
    while part := list(itertools.islice(remaining, _PART)):
        yield part
