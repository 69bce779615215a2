"""Remembers rankings. The key covers all that a ranking depends on, so none can go stale."""

import hashlib
import threading

from cachetools import LRUCache

from noisyrank_connectors._stage.ranking.window import Window


class RankingCache:
    """An entry is a digest, an outcome and the top n positions. It never holds probabilities."""

    def __init__(self, size: int) -> None:
        self._entries: LRUCache[bytes, tuple[str, list[int]]] = LRUCache(size)
        self._lock = threading.Lock()

    def key(self, window: Window, seed: int, pinned: int) -> bytes:
        """The seed stands for the policy and the ids. The key is empty if the cache is off."""
        if not self._entries.maxsize:
            return b""
        digest = hashlib.blake2b(f"{seed} {pinned} ".encode(), digest_size=16)
        for part in (window.scores, window.probabilities, window.unknown, window.collection_shares):
            digest.update(part.tobytes())
        return digest.digest()

    def get(self, key: bytes, window_size: int) -> tuple[str, list[int]] | None:
        """Return the outcome and the whole window's order, if they are known."""
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                return None
        outcome, top = entry
        # A window's scores never rise, so the hits below the top n keep their order.
        return outcome, [*top, *sorted(set(range(window_size)).difference(top))]

    def put(self, key: bytes, outcome: str, top: list[int]) -> None:
        if key:
            with self._lock:
                self._entries[key] = outcome, top
