"""Keeps erased people out of the records that are waiting to be written."""

import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Protocol

import msgspec

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._log.bulk import Entry
from noisyrank_connectors._log.redaction import ids_in, redact, units_in
from noisyrank_connectors._wire import encode

_PATIENCE = 30
"""Records wait this many seconds for Redis. After that an outage would cost the log itself."""


class Erased(Protocol):
    def revision(self) -> tuple[object, ...]:
        """It changes with every erasure, and has nothing true in it if there has been none."""

    def among(self, ids: Collection[str], units: Collection[str]) -> tuple[set[str], set[str]]: ...

    def close(self) -> None: ...


class Screen:
    def __init__(self, erased: Erased | None) -> None:
        self._erased = erased
        self._revision: tuple[object, ...] = ()
        self._down_since: float | None = None
        self._ids: set[str] = set()
        self._units: set[str] = set()
        """Those found at this revision. They are all that is known while Redis is down."""

    def before(self, entries: Sequence[Entry], *, can_wait: bool) -> list[Entry] | None:
        """The entries as they may be written. None if they should wait for Redis.

        One that is not yet in the index and must never be is left out.
        """
        try:
            self._has_changed()
            self._look_up(entries)
            self._down_since = None
        except StoreError:
            self._down_since = self._down_since or time.monotonic()
            if can_wait and time.monotonic() < self._down_since + _PATIENCE:
                return None
        return [each for each in map(self._screened, entries) if each.source or not each.is_new]

    def after(self, written: Sequence[Entry]) -> list[Entry]:
        """What must be written again, because somebody was erased while it was on its way."""
        try:
            if self._down_since or not self._has_changed():
                return []
            self._look_up(written)
        except StoreError:
            return []
        pairs = zip(written, map(self._screened, written), strict=True)
        return [new for old, new in pairs if new is not old]

    def close(self) -> None:
        if self._erased:
            self._erased.close()

    def _has_changed(self) -> bool:
        revision = self._erased.revision() if self._erased else ()
        if revision == self._revision:
            return False
        self._revision, self._ids, self._units = revision, set(), set()
        return True

    def _look_up(self, entries: Sequence[Entry]) -> None:
        if not (self._erased and any(self._revision)):
            return
        records = [msgspec.json.decode(entry.source) for entry in entries if entry.source]
        ids, units = self._erased.among(
            {name for record in records for name in ids_in(record)},
            {name for record in records for name in units_in(record)},
        )
        self._ids |= ids
        self._units |= units

    def _screened(self, entry: Entry) -> Entry:
        if not (entry.source and (self._ids or self._units)):
            return entry
        record = msgspec.json.decode(entry.source)
        if units_in(record) & self._units:
            return replace(entry, source=None)
        return replace(entry, source=encode(record)) if redact(record, self._ids) else entry
