"""Remembers rankings. The key covers all that a ranking depends on, so none can go stale."""

import hashlib
import threading
from collections.abc import Sequence
from typing import NamedTuple

from cachetools import LRUCache

from noisyrank import Ranking
from noisyrank_connectors._stage.ranking.window import Window


class CachedRanking(NamedTuple):
    outcome: str
    top: list[int]

    @classmethod
    def of(cls, ranking: Ranking, top_n: int, hold: Sequence[int]) -> "CachedRanking":
        depth = max(top_n, max(hold, default=0) + 1)
        return cls(ranking.outcome, ranking.order[:depth].tolist())

    def order(self, window_size: int) -> list[int]:
        """A window's scores never rise, so the hits below that top keep their order."""
        return [*self.top, *sorted(set(range(window_size)).difference(self.top))]


Turns = tuple[CachedRanking, ...]


class RankingCache:
    """An entry is all of a window's turns, under a digest.

    It never holds probabilities. Each turn counts as one ranking towards the size.
    """

    def __init__(self, size: int) -> None:
        self._entries: LRUCache[bytes, Turns] = LRUCache(size, getsizeof=len)
        self._lock = threading.Lock()

    def key(self, window: Window, seed: int) -> bytes:
        """The seed stands for the policy and the ids. The key is empty if the cache is off."""
        if not self._entries.maxsize:
            return b""
        rules = seed, window.pinned, window.hold, window.fields
        digest = hashlib.blake2b(ascii(rules).encode(), digest_size=16)
        for part in (window.scores, window.probabilities, window.lacking, window.collection_shares):
            digest.update(part.tobytes())
        return digest.digest()

    def get(self, key: bytes) -> Turns:
        with self._lock:
            return self._entries.get(key, ())

    def put(self, key: bytes, turns: Turns) -> None:
        with self._lock:
            if len(turns) <= self._entries.maxsize:
                self._entries[key] = turns
