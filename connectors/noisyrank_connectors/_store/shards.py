"""The hashes, from id to record, that hold one generation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Indices
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.connection import Client, pipelined, translated_errors
from noisyrank_connectors._store.generation import MARKER, Generation
from noisyrank_connectors._store.lua import script
from noisyrank_connectors._store.rows import Rows
from noisyrank_connectors._store.schema import Origins

ROWS_PER_SCRIPT = 500  # A script blocks Redis while it runs, and searches are waiting.


@dataclass
class Inserted:
    """What became of a batch's rows, where they were not simply added."""

    repeats: list[int] = field(default_factory=list)
    conflicts: list[int] = field(default_factory=list)
    """Their documents were there already, with other values."""
    erased: list[int] = field(default_factory=list)
    with_word: list[int] = field(default_factory=list)
    origins: Origins | None = None
    """How those whose people have said something were stored."""


Insertion = Callable[[], Inserted]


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
        return f"sealed {self.owner} {self.writes[shard]}"

    def advance(self, shard: int) -> tuple[str, str]:
        """The marker before and after one more write."""
        before = self.marker(shard)
        self.writes[shard] += 1
        return before, self.marker(shard)


class Shards:
    def __init__(self, client: Client, generation: Generation, fence: Fence | None = None) -> None:
        self._client, self._generation = client, generation
        self._fence = fence if fence and fence.generation == generation.token else None
        self._keys = list(map(generation.keys, range(generation.shards)))

    def create(self) -> None:
        self._run([("HSET", keys.records, MARKER, self._generation.token) for keys in self._keys])

    def seal(self) -> None:
        """Refuse the load's writes from now on."""
        token = self._generation.token
        calls = [("EVAL", script("seal"), 2, keys.records, keys.pins, token) for keys in self._keys]
        self._check(self._run(calls))

    def drop(self) -> None:
        self._run([("UNLINK", key) for keys in self._keys for key in keys])

    def claim(self, owner: str) -> Fence | None:
        """None if a shard is missing."""
        writes = self._run([("EVAL", script("claim"), 1, k.records, owner) for k in self._keys])
        return None if None in writes else Fence(self._generation.token, owner, writes)

    def holds(self, fence: Fence) -> bool:
        markers = self._run([("HGET", keys.records, MARKER) for keys in self._keys])
        return markers == [fence.marker(shard).encode() for shard in range(len(markers))]

    def count(self) -> int | None:
        """How many documents there are, or None if a shard is missing."""
        sizes: list[int] = self._run([("HLEN", keys.records) for keys in self._keys])
        return sum(sizes) - len(sizes) if all(sizes) else None

    def pinned(self) -> int:
        """How many documents have been upserted, deleted or erased during the load."""
        return sum(self._run([("HLEN", keys.pins) for keys in self._keys]))

    def insertion(self, rows: Rows) -> Insertion:
        """Get ready to add new ids, so that one batch can be packed while Redis takes another."""
        parts, commands = self._calls("insert", rows)

        @translated_errors()
        def send() -> Inserted:
            replies = self._run(commands)
            self._check(replies)
            inserted, records = Inserted(), list[bytes]()
            lists = inserted.repeats, inserted.conflicts, inserted.erased, inserted.with_word
            for part, (*numbered, their_records) in zip(parts, replies, strict=True):
                for own, numbers in zip(lists, numbered, strict=True):
                    own += part[np.array(numbers, dtype=np.intp) - 1].tolist()
                records += their_records
            inserted.conflicts.sort()
            inserted.origins = self._generation.schema.origins(records) if records else None
            return inserted

        return send

    def upsert(self, rows: Rows) -> int:
        """Return how many were stored, which is none if the generation has gone."""
        return self._write("upsert", rows)

    def amend(self, rows: Rows) -> int:
        """The same, only for the ids that it has. What the others say still counts."""
        return self._write("amend", rows)

    def delete(self, ids: list[bytes]) -> int:
        return self._write("delete", Rows(ids))

    def compare(self, rows: Rows) -> NDArray[np.uint8]:
        """For each row, the kind of change that upserting it would make, or 0 for none."""
        parts, commands = self._calls("compare", rows)
        replies = self._run(commands)
        self._check(replies)
        changes = np.zeros(len(rows.ids), dtype=np.uint8)
        for part, reply in zip(parts, replies, strict=True):
            changes[part] = np.frombuffer(reply, dtype=np.uint8)
        return changes

    def read(self, ids: Sequence[bytes]) -> dict[bytes, bytes]:
        """The records of those that it has."""
        found: dict[bytes, bytes] = {}
        for start in range(0, len(ids), 4 * ROWS_PER_SCRIPT):
            part = list(ids[start : start + 4 * ROWS_PER_SCRIPT])
            order, spans = self._generation.split(part)
            by_shard = [part[at] for at in order.tolist()]
            calls = [("HMGET", self._keys[s].records, *by_shard[span]) for s, span in spans]
            records = (record for reply in self._run(calls) for record in reply)
            found |= {name: each for name, each in zip(by_shard, records, strict=True) if each}
        return found

    def scan(
        self, pattern: bytes | None = None, *, whole: bool = True
    ) -> Iterator[dict[bytes, bytes]]:
        """Every document, in hash order: any stretch of it is a random sample.

        A missing shard is an error if it must be `whole`.
        """
        for keys in self._keys:
            yield from hash_pages(self._client, keys.records, pattern)
            if whole:
                self._check([self._client.hget(keys.records, MARKER)])

    def _write(self, name: str, rows: Rows) -> int:
        replies = self._run(self._calls(name, rows, self._fence)[1])
        if self._fence and None in replies:
            raise Fenced(
                f"another follower has written to {self._generation.collection}, "
                "or Redis has lost some of its writes"
            )
        return sum(filter(None, replies))

    def _calls(
        self, name: str, rows: Rows, fence: Fence | None = None
    ) -> tuple[list[Indices], list[Any]]:
        """The calls that run a script over the rows, shard by shard, after the rows of each."""
        if not rows.ids:
            return [], []
        order, spans = self._generation.split(rows.ids)
        by_shard = np.array(rows.ids, dtype=object)[order].tolist()
        guesses, sayings = (
            np.frombuffer(each, dtype=np.uint8).reshape(len(order), -1)[order]
            for each in (rows.guesses, rows.sayings)
        )
        text = script("precedence", "rows", name)
        parts, commands = [], []
        for shard, span in spans:
            for start in range(span.start, span.stop, ROWS_PER_SCRIPT):
                part = slice(start, min(start + ROWS_PER_SCRIPT, span.stop))
                call = script_call(text, self._generation, shard, by_shard[part])
                data = guesses[part].tobytes(), sayings[part].tobytes(), rows.stamp
                markers = fence.advance(shard) if fence else ("", "")
                commands.append((*call, *data, *markers, int(rows.are_people)))
                parts.append(order[part])
        return parts, commands

    def _run(self, commands: list[tuple[Any, ...]]) -> list[Any]:
        return pipelined(self._client, commands)

    def _check(self, replies: list[Any]) -> None:
        if None in replies:
            raise StoreError(
                f"generation {self._generation.number} of {self._generation.collection} has been "
                "committed, overtaken by a later load, or removed: start again"
            )


def script_call(text: str, generation: Generation, shard: int, ids: list[bytes]) -> tuple[Any, ...]:
    """A command, as far as lua/precedence.lua reads it."""
    # Only an open load has pins. While a cluster moves a slot, it refuses a script that names a key
    # which does not exist.
    keys = generation.keys(shard)[: 3 if generation.committed else 4]
    sizes = bytes(map(len, generation.groups.values()))
    is_keyed = int(generation.keyed_by_index)
    return "EVAL", text, len(keys), *keys, generation.token, sizes, is_keyed, b"\0".join(ids)


def hash_pages(
    client: Client, key: str, pattern: bytes | None = None, count: int = 2000
) -> Iterator[dict[bytes, bytes]]:
    """A hash without its marker."""
    cursor = None
    while cursor != 0:
        cursor, page = client.hscan(key, cursor or 0, match=pattern, count=count)
        page.pop(MARKER, None)
        yield page
