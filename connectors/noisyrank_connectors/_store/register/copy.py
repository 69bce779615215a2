"""Redis's copy of the register. With no OpenSearch, it is the only one."""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from msgspec.structs import replace

from noisyrank_connectors._base import StoreUnavailable
from noisyrank_connectors._store.connection import Client
from noisyrank_connectors._store.lua import script
from noisyrank_connectors._store.register.entries import Entry, Kind

# The braces keep all four in one slot of a cluster. contributing/formats.md says what each holds.
ENTRIES, _JOURNAL, _UNSENT, _TOPICS = (
    f"noisyrank:register:{{all}}:{name}" for name in ("entries", "journal", "unsent", "topics")
)
START = -1
"""The cursor before the first write to the register's index."""
_PER_SCRIPT, _PAGE = 250, 1000

Mode = Literal["said", "carried", "kept"]
"""An entry has just been said, comes from an export or an earlier format, or is in the index."""


class Copy:
    def __init__(self, client: Client) -> None:
        self._client = client

    def tick(self) -> int:
        """A time later than every entry's, however the machines' clocks differ."""
        return int(self._client.eval(script("tick"), 1, ENTRIES, _now()))

    def merge(self, entries: Sequence[Entry], mode: Mode, cursor: int = START) -> list[Entry]:
        """Return those that changed it, with their times.

        It raises if Redis has fallen back behind `cursor`.
        """
        changed: list[Entry] = []
        for start in range(0, len(entries), _PER_SCRIPT):
            part = entries[start : start + _PER_SCRIPT]
            texts = (text for entry in part for text in (entry.name, entry.value))
            keys = ENTRIES, _JOURNAL, _UNSENT, _TOPICS
            rows = self._client.eval(script("merge"), 4, *keys, mode, _now(), cursor, *texts)
            if rows is None:
                raise _fell_back()
            changed += (replace(part[row], time=moment) for row, moment in rows)
        return changed

    def get(self, names: Iterable[str]) -> list[Entry]:
        """Those that it has. This needs only the right to search."""
        encoded = (name.encode(errors="replace") for name in names)
        found: list[Entry] = []
        while part := list(itertools.islice(encoded, _PAGE)):
            found += self._read(part)
        return found

    def about(self, keys: Iterable[str]) -> list[Entry]:
        """Every entry under one of the keys, in any collection."""
        topics = [topic.decode() for topic in self._client.smembers(_TOPICS)]
        return self.get(f"{topic}\0{key}" for key in keys for topic in topics)

    def scan(self, kind: Kind | Literal["*"] = "*", collection: str = "*") -> Iterator[Entry]:
        pattern = f"{kind}\0{collection}\0*\0*"
        for name, value in self._client.hscan_iter(ENTRIES, pattern, count=_PAGE):
            yield Entry.stored(name, value)

    def has_unsent(self, identity: str) -> bool:
        """Whether that index may lack an entry. This needs only the right to search."""
        index, is_used, unsent = self._client.hmget(ENTRIES, ["index", "is used", "unsent"])
        is_attached = identity and index == identity.encode()
        return int(unsent or 0) > 0 if is_attached else bool(is_used)

    def changes_after(self, moment: int, count: int) -> tuple[list[Entry], int]:
        """The next entries, in the order in which they came here, and when the last of them did."""
        if not (page := self._journal_after(moment, count)):
            return [], moment
        return self._read([name for name, _ in page]), int(page[-1][1])

    def unsent(self) -> Iterator[list[Entry]]:
        """Pages of what the index lacks now. Merging one as `kept` takes it off the list."""
        last = self._client.zrevrange(_UNSENT, 0, 0, withscores=True)
        while last and (names := self._client.zrangebyscore(_UNSENT, 0, last[0][1], 0, _PAGE)):
            if not (entries := self._read(names)):
                raise _fell_back()
            yield entries

    def place(self) -> tuple[str | None, int]:
        """The identity of the index that it was last compared with, and how far."""
        identity, cursor = self._client.hmget(ENTRIES, ["index", "cursor"])
        return None if identity is None else identity.decode(), int(cursor or START)

    def attach(self, identity: str) -> None:
        """Begin with this index: all of it is to be read, and all that we have is to be sent."""
        call = script("attach"), 2, ENTRIES, _UNSENT, identity
        self._client.eval(*call, "being attached")  # From now on, a new entry is listed as unsent.
        moment = 0.0
        while page := self._journal_after(moment, _PAGE):
            self._client.zadd(_UNSENT, dict(page))
            moment = page[-1][1]
        self._client.eval(*call, identity)

    def advance(self, cursor: int, to: int) -> None:
        if not self._client.eval(script("advance"), 1, ENTRIES, cursor, to):
            raise _fell_back()

    def _journal_after(self, moment: float, count: int) -> list[tuple[bytes, float]]:
        after = f"({int(moment)}"
        return list(self._client.zrangebyscore(_JOURNAL, after, "+inf", 0, count, withscores=True))

    def _read(self, names: list[bytes]) -> list[Entry]:
        pairs = zip(names, self._client.hmget(ENTRIES, names), strict=True)
        return [Entry.stored(name, value) for name, value in pairs if value]


def _now() -> int:
    return time.time_ns() // 1000


def _fell_back() -> StoreUnavailable:
    return StoreUnavailable("Redis lost some of its data just now, so try again.")
