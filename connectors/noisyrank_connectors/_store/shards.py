"""The hashes, from id to record, that hold one generation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Indices
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store import scripts
from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import MARKER, Generation

Insertion = Callable[[], tuple[int, list[int]]]
"""Writes a batch, and returns how many rows were there already, and those that conflict."""

_ROWS_PER_SCRIPT = 500  # A script blocks Redis while it runs, and searches are waiting.


class Fenced(StoreError):
    """A shard is not as this follower left it: another has taken over, or Redis lost writes."""


@dataclass
class Fence:
    """A follower's claim on a generation. Each shard's marker has its name, and counts its writes.

    A write goes through only if the marker is as the follower left it. That stops a follower which
    has lost its lease. It also shows when one node of a cluster has lost its last writes.
    """

    generation: str
    owner: str
    writes: list[int]

    def marker(self, shard: int) -> str:
        return f"{scripts.SEALED} {self.owner} {self.writes[shard]}"

    def advance(self, shard: int) -> tuple[str, str]:
        """The marker before and after one more write."""
        before = self.marker(shard)
        self.writes[shard] += 1
        return before, self.marker(shard)


@dataclass(frozen=True)
class Rows:
    ids: list[bytes]
    records: bytes = b""
    rules: str = ""
    """One of the rules of `scripts` for each byte of a record."""


class Shards:
    def __init__(self, client: Client, generation: Generation, fence: Fence | None = None) -> None:
        self._client, self._generation = client, generation
        self._fence = fence if fence and fence.generation == generation.token else None
        self._keys = [
            (generation.shard_key(s), generation.pins_key(s)) for s in range(generation.shards)
        ]

    def create(self) -> None:
        self._run([("HSET", key, MARKER, self._generation.token) for key, _ in self._keys])

    def seal(self) -> None:
        """Refuse the load's writes from now on."""
        token = self._generation.token
        self._check(self._run([("EVAL", scripts.SEAL, 2, *keys, token) for keys in self._keys]))

    def drop(self) -> None:
        self._run([("UNLINK", key) for keys in self._keys for key in keys])

    def claim(self, owner: str) -> Fence | None:
        """None if a shard is missing."""
        writes = self._run([("EVAL", scripts.CLAIM, 1, key, owner) for key, _ in self._keys])
        return None if None in writes else Fence(self._generation.token, owner, writes)

    def holds(self, fence: Fence) -> bool:
        markers = self._run([("HGET", key, MARKER) for key, _ in self._keys])
        return markers == [fence.marker(shard).encode() for shard in range(len(markers))]

    def count(self) -> int | None:
        """How many documents there are, or None if a shard is missing."""
        sizes: list[int] = self._run([("HLEN", key) for key, _ in self._keys])
        return sum(sizes) - len(sizes) if all(sizes) else None

    def pinned(self) -> int:
        """How many documents have been upserted or erased during the load."""
        return sum(self._run([("HLEN", pins) for _, pins in self._keys]))

    def insertion(self, rows: Rows) -> Insertion:
        """Get ready to add new ids, so that one batch can be packed while Redis takes another."""
        parts, commands = self._calls(scripts.INSERT, rows)

        @translated_errors()
        def send() -> tuple[int, list[int]]:
            replies = self._run(commands)
            self._check(replies)
            pairs = zip(parts, replies, strict=True)
            conflicts = [part[-n - 1] for part, reply in pairs for n in reply if n < 0]
            return sum(map(len, replies)) - len(conflicts), sorted(map(int, conflicts))

        return send

    def upsert(self, rows: Rows) -> None:
        """Merge the rows into those that are stored, if the generation is still there."""
        self._write(scripts.UPSERT, rows)

    def amend(self, rows: Rows) -> None:
        """The same, only for the ids that it has."""
        self._write(scripts.AMEND, rows)

    def erase(self, ids: list[bytes]) -> int:
        return sum(self._write(scripts.ERASE, Rows(ids)))

    def forget(self, ids: list[bytes]) -> int:
        return sum(self._write(scripts.FORGET, Rows(ids)))

    def compare(self, rows: Rows) -> NDArray[np.uint8]:
        """For each row, the kind of change that upserting it would make, or 0 for none."""
        parts, commands = self._calls(scripts.COMPARE, rows)
        replies = self._run(commands)
        self._check(replies)
        changes = np.zeros(len(rows.ids), dtype=np.uint8)
        for part, reply in zip(parts, replies, strict=True):
            changes[part] = np.frombuffer(reply, dtype=np.uint8)
        return changes

    def read(self, ids: Sequence[bytes]) -> dict[bytes, bytes]:
        """The records of those that it has."""
        if not ids:
            return {}
        order, spans = self._generation.split(list(ids))
        by_shard = [ids[at] for at in order.tolist()]
        replies = self._run([("HMGET", self._keys[s][0], *by_shard[span]) for s, span in spans])
        records = (record for reply in replies for record in reply)
        return {name: record for name, record in zip(by_shard, records, strict=True) if record}

    def scan(self) -> Iterator[dict[bytes, bytes]]:
        """Every document, in hash order: any stretch of it is a random sample."""
        for key, _ in self._keys:
            cursor = None
            while cursor != 0:
                cursor, page = self._client.hscan(key, cursor or 0, count=2000)
                page.pop(MARKER, None)
                yield page
            self._check([self._client.hget(key, MARKER)])

    def matching(self, pattern: bytes) -> Iterator[str]:
        """The ids that fit a glob, in whichever shards are left. A missing shard is no error."""
        for key, _ in self._keys:
            for name, _ in self._client.hscan_iter(key, match=pattern, count=2000):
                yield name.decode()

    def _write(self, script: str, rows: Rows) -> list[Any]:
        replies = self._run(self._calls(script, rows, self._fence)[1])
        if self._fence and None in replies:
            raise Fenced(
                f"another follower has written to {self._generation.collection}, "
                "or Redis has lost some of its writes"
            )
        return replies

    def _calls(
        self, script: str, rows: Rows, fence: Fence | None = None
    ) -> tuple[list[Indices], list[Any]]:
        """The calls that run a script over the rows, shard by shard, after the rows of each."""
        if not rows.ids:
            return [], []
        order, spans = self._generation.split(rows.ids)
        by_shard = np.array(rows.ids, dtype=object)[order].tolist()
        packed = np.frombuffer(rows.records, dtype=np.uint8).reshape(len(rows.ids), -1)[order]
        # Only an open load has pins. While a cluster moves a slot, it refuses a script that names
        # a key which does not exist.
        key_count = 1 if self._generation.committed and script != scripts.INSERT else 2
        parts, commands = [], []
        for shard, span in spans:
            keys = self._keys[shard][:key_count]
            for start in range(span.start, span.stop, _ROWS_PER_SCRIPT):
                part = slice(start, min(start + _ROWS_PER_SCRIPT, span.stop))
                data = self._generation.token, b"\0".join(by_shard[part]), packed[part].tobytes()
                markers = fence.advance(shard) if fence else ("", "")
                commands.append(("EVAL", script, key_count, *keys, *data, rows.rules, *markers))
                parts.append(order[part])
        return parts, commands

    def _run(self, commands: list[tuple[Any, ...]]) -> list[Any]:
        pipeline = self._client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        return list(pipeline.execute())

    def _check(self, replies: list[Any]) -> None:
        if None in replies:
            raise StoreError(
                f"generation {self._generation.number} of {self._generation.collection} has been "
                "committed, overtaken by a later load, or removed: start again"
            )
