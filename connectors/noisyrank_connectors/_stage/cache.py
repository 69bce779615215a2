"""Remembers rankings. The key is all that a ranking depends on, so none can go stale."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable

from noisyrank import Ranking
from noisyrank_connectors._stage.window import Window


class RankingCache:
    """Least recently used goes first. An entry is a digest and n positions: never probabilities."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._entries: OrderedDict[bytes, tuple[str, tuple[int, ...]]] = OrderedDict()

    def get(
        self, window: Window, seed: int, top_n: int, pinned: int, solve: Callable[[], Ranking]
    ) -> tuple[str, list[int]]:
        """The outcome and the order. The seed stands for the policy and the ids."""
        digest = hashlib.blake2b(f"{seed} {pinned} ".encode(), digest_size=16)
        for values in (
            window.scores,
            window.probabilities,
            window.unknown,
            window.collection_shares,
        ):
            digest.update(values.tobytes())
        key = digest.digest()
        with self._lock:
            entry = self._entries.pop(key, None)
        if entry is None:
            ranking = solve()
            entry = ranking.outcome, tuple(ranking.order[:top_n].tolist())
        with self._lock:
            self._entries[key] = entry
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)
        outcome, top = entry
        # A window's scores never rise, so the rest keep their order.
        return outcome, [*top, *sorted(set(range(len(window.keys))).difference(top))]
