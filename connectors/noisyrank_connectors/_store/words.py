"""Carries what people have said between the register and a generation's shards.

Each shard holds its own people's words, so that a script can apply them as it writes a record. It
gets them from the register's journal, and remembers how far. What a writer reads in a source's
fields goes the other way: it is in force in the shard first, and is news until the register has it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from noisyrank_connectors._store.connection import Client, pipelined
from noisyrank_connectors._store.generation import MARKER, Generation
from noisyrank_connectors._store.lua import script
from noisyrank_connectors._store.positions import call_for_repair
from noisyrank_connectors._store.register import Entry, Register
from noisyrank_connectors._store.rows import Slots
from noisyrank_connectors._store.shards import ROWS_PER_SCRIPT, hash_pages, script_call


@dataclass
class News:
    """How many people a load has something new of, by attribute. The opt-out is under ""."""

    refusals: Counter[str] = field(default_factory=Counter)
    lifted_refusals: Counter[str] = field(default_factory=Counter)
    withdrawn_groups: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Words:
    client: Client
    register: Register
    generation: Generation

    def catch_up(self) -> list[str]:
        """Apply what the register has gained. Return the ids that this has erased."""
        slots, erased = Slots(self.generation.schema), list[str]()
        markers = self._each_shard("HGET", "words", MARKER)
        reached = min(int(float(marker or 0)) for marker in markers)
        is_new = None in markers
        while True:
            page, until = self.register.copy.changes_after(reached, ROWS_PER_SCRIPT)
            if until == reached and not is_new:
                return erased
            own = [entry for entry in page if self._concerns(entry, slots)]
            erased += (entry.key for entry in own if entry.kind == "erased" and entry.is_refusal)
            replies = pipelined(self.client, self._tellings(own, slots, reached, until))
            if not (present := [reply for reply in replies if reply is not None]):
                return erased
            if any(lifted for _, lifted in present):  # Their guesses must be made again.
                call_for_repair(self.client, self.generation.collection)
            reached, is_new = min(marker for marker, _ in present), False

    def start_again(self) -> None:
        """Have the next `catch_up` apply the whole register."""
        self._each_shard("HDEL", "words", MARKER)

    def news(self) -> News:
        news = News()
        for _, _, changes in self._news():
            for entry, before in changes:
                if entry.is_refusal:
                    news.refusals[entry.attribute] += 1
                elif before and before.is_refusal:
                    news.lifted_refusals[entry.attribute] += 1
                elif entry.answer is None:
                    news.withdrawn_groups[entry.attribute] += 1
        return news

    def publish(self) -> bool:
        """Give the register the news, and return whether there was any."""
        has_news = False
        for key, seen, changes in self._news():
            self.register.say([entry for entry, _ in changes])
            self.client.eval(script("told"), 1, key, *(x for pair in seen.items() for x in pair))
            has_news |= bool(changes)
        return has_news

    def _news(self) -> Iterator[tuple[str, dict[bytes, bytes], list[tuple[Entry, Entry | None]]]]:
        """Pages of a shard's list, each with its entries that differ from the register's."""
        slots, sizes = Slots(self.generation.schema), self._each_shard("HLEN", "news")
        for keys in (self.generation.keys(shard) for shard, size in enumerate(sizes) if size > 1):
            for page in filter(None, hash_pages(self.client, keys.news, count=ROWS_PER_SCRIPT)):
                pairs = zip(page, self.client.hmget(keys.words, list(page)), strict=True)
                entries = list(slots.entries(self.generation, {n: w for n, w in pairs if w}))
                yield keys.news, page, self._changes(entries)

    def _changes(self, entries: Sequence[Entry]) -> list[tuple[Entry, Entry | None]]:
        known = {old.name: old for old in self.register.copy.get(entry.name for entry in entries)}
        pairs = ((entry, known.get(entry.name)) for entry in entries)
        return [(new, old) for new, old in pairs if new.answer != (old.answer if old else None)]

    def _concerns(self, entry: Entry, slots: Slots) -> bool:
        is_here = entry.collection in ("", self.generation.collection)
        return is_here and (entry.kind, entry.attribute) in slots.topics

    def _tellings(self, entries: list[Entry], slots: Slots, start: int, stop: int) -> list[Any]:
        """A call for every shard, since each must hear that it has missed nothing."""
        generation = self.generation
        by_shard: list[list[Entry]] = [[] for _ in range(generation.shards)]
        for entry in entries:
            # The key `index/id` can be in any shard, whichever the id alone would be in.
            is_for_all = generation.keyed_by_index and entry.kind == "erased"
            for own in by_shard if is_for_all else [by_shard[generation.shard_of(entry.key)]]:
                own.append(entry)
        text = script("precedence", "tell")
        return [
            (*script_call(text, generation, shard, rows.ids), rows.guesses, start, stop)
            for shard, rows in enumerate(map(slots.packed, by_shard))
        ]

    def _each_shard(self, command: str, part: str, *arguments: object) -> list[Any]:
        keys = map(self.generation.keys, range(self.generation.shards))
        return pipelined(self.client, [(command, getattr(k, part), *arguments) for k in keys])
