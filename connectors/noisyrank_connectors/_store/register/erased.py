"""Says who has been erased, to those who may only read Redis."""

import contextlib
import itertools
import time
from collections.abc import Collection, Iterable

from noisyrank_connectors._store.connection import Client, LazyConnection, translated_errors
from noisyrank_connectors._store.register.copy import ENTRIES, START, Copy
from noisyrank_connectors._store.register.entries import Entry, Kind
from noisyrank_connectors._store.register.index import RegisterIndex

FORMAT_2_KEYS: dict[Kind, str] = {
    "erased": "noisyrank:opted-out",
    "erased_unit": "noisyrank:opted-out-units",
}
"""Where erasures are until a writer has moved them into the register."""
_PART, _PAUSE_SECONDS = 1000, 60


def erased_among(client: Client, names: Iterable[str], kind: Kind = "erased") -> set[str]:
    asked, found = [name for name in names if name], set[str]()
    for start in range(0, len(asked), _PART):
        part = asked[start : start + _PART]
        owners = client.hmget(FORMAT_2_KEYS[kind], [name.encode(errors="replace") for name in part])
        found.update(itertools.compress(part, owners))
    entries = Copy(client).get(Entry(kind, "", "", name, None).name for name in asked)
    return found | {entry.key for entry in entries if entry.is_refusal}


class ErasedPeople:
    """What the log's writer asks before and after it writes.

    A service cannot restore a Redis that has lost erasures, so it reads those from the index.
    """

    def __init__(self, url: str, index: RegisterIndex | None = None, timeout: float = 1.0) -> None:
        self._connection, self._index = LazyConnection(url, timeout), index
        self._lacking: dict[tuple[Kind, str], bool] = {}
        """Whether each is erased, of the entries that lie beyond the copy's cursor."""
        self._copy_cursor = self._own_cursor = START
        self._next_look = 0.0

    @translated_errors()
    def revision(self) -> tuple[object, ...]:
        """It changes with every erasure, and has nothing true in it if there has been none."""
        client = self._connection.client()
        last, cursor = client.hmget(ENTRIES, ["last erasure", "cursor"])
        self._look_beyond(int(cursor or START))
        earlier = (client.hmget(key, [""])[0] for key in FORMAT_2_KEYS.values())
        return last, *earlier, bool(self._lacking) and (self._own_cursor,)

    @translated_errors()
    def among(self, ids: Collection[str], units: Collection[str]) -> tuple[set[str], set[str]]:
        return self._among(ids, "erased"), self._among(units, "erased_unit")

    def close(self) -> None:
        self._connection.close()

    def _among(self, names: Collection[str], kind: Kind) -> set[str]:
        found = erased_among(self._connection.client(), names, kind)
        return {name for name in names if self._lacking.get((kind, name), name in found)}

    def _look_beyond(self, cursor: int) -> None:
        if cursor != self._copy_cursor:
            self._lacking, self._next_look = {}, 0
            self._copy_cursor = self._own_cursor = cursor
        if not self._index or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _PAUSE_SECONDS
        kinds = list(FORMAT_2_KEYS)
        with contextlib.suppress(Exception):  # We may not read it, and Redis must do.
            for entries, reached in self._index.after(self._own_cursor, kinds, request_timeout=3):
                self._lacking |= {(each.kind, each.key): each.is_refusal for each in entries}
                self._own_cursor = reached
            self._next_look = 0
