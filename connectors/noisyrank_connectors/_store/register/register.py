"""Keeps the register's index and Redis's copy of it level.

Whatever is said goes into the copy first, where it is in force at once, and is then sent to the
index. The copy remembers how far it has read the index. A Redis that is flushed, or goes back to a
snapshot, loses that place along with the entries, and so reads them again.
"""

import itertools
from collections.abc import Sequence

from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.register.copy import START, Copy
from noisyrank_connectors._store.register.entries import Entry
from noisyrank_connectors._store.register.index import ABSENT, RegisterIndex

_PART = 1000


class Register:
    def __init__(self, client: Client, index: RegisterIndex | None = None) -> None:
        self.copy, self.index = Copy(client), index
        self._cursor = START
        """How far the copy had got when we last looked."""
        self._said: list[Entry] = []
        """What we have been told and not yet sent. Redis may lose it in between."""

    @translated_errors()
    def home(self) -> str:
        """In words, where something that has just been said is kept."""
        if self.index:
            return f"in OpenSearch's index {self.index.name}, and in Redis"
        if self.copy.place()[0] is not None:
            return "in Redis alone, until a load or a follower that knows OpenSearch copies it"
        return "in Redis alone, and would be lost with it: set opensearch.urls, or keep an export"

    @translated_errors()
    def say(self, entries: Sequence[Entry]) -> list[Entry]:
        """Return those that were taken. A group is not, while the person's refusal holds."""
        taken = self.copy.merge(entries, "said", self._cursor)
        if self.index and not any(entry.time for entry in entries):  # A source can say it again.
            self._said += taken
        return taken

    @translated_errors()
    def check_copy(self) -> None:
        """Raise if Redis has lost entries since the last `fetch`."""
        self.copy.advance(self._cursor, self._cursor)

    @translated_errors()
    def fetch(self, *, from_start: bool = False) -> int:
        """Give the copy what it lacks, and return how many entries that was."""
        if not self.index:
            return 0
        self._cursor = START
        identity = self.index.identity()
        cursor, restored = self._attached(identity), 0
        pages = () if identity == ABSENT else self.index.after(START if from_start else cursor)
        for entries, reached in pages:
            restored += len(self.copy.merge(entries, "kept"))
            self.copy.advance(cursor, reached)
            cursor = max(cursor, reached)
        self._cursor = cursor
        return restored

    @translated_errors()
    def send(self) -> None:
        """Give the index what it lacks."""
        if not self.index:
            return
        if not (self._said or self.copy.has_unsent(self.copy.place()[0] or ABSENT)):
            return
        self._attached(self.index.identity() or self.index.create())
        said, self._said = self._said, []
        own = (said[start : start + _PART] for start in range(0, len(said), _PART))
        for entries in itertools.chain(own, self.copy.unsent()):
            self.index.write(entries)
            self.copy.merge(entries, "kept")
        self.fetch()

    def _attached(self, identity: str) -> int:
        """Return the copy's cursor in that index."""
        known, cursor = self.copy.place()
        if known == identity:
            return cursor
        self.copy.attach(identity)
        return START
