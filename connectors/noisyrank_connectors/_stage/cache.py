"""Remembers rankings. The key is all that a ranking depends on, so none can go stale."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable

from noisyrank._arrays import Indices
from noisyrank_connectors._stage.window import Window

Solve = Callable[[], tuple[Indices, str]]
"""Gives an order and its outcome."""


class RankingCache:
    """Least recently used goes first. An entry is a digest and n positions: never probabilities."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._entries: OrderedDict[bytes, tuple[str, tuple[int, ...]]] = OrderedDict()

    def get(
        self, window: Window, seed: int, top_n: int, pinned: int, solve: Solve
    ) -> tuple[str, list[int]]:
        """The outcome and the order. The seed stands for the policy and the ids."""
        key = _key(window, seed, pinned) if self._size else b""
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
        if entry:
            outcome, top = entry
            # A window's scores never rise, so the rest keep their order.
            return outcome, [*top, *sorted(set(range(len(window.keys))).difference(top))]
        found, outcome = solve()
        order = found.tolist()
        with self._lock:
            self._entries[key] = outcome, tuple(order[:top_n])
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)
        return outcome, order


def _key(window: Window, seed: int, pinned: int) -> bytes:
    digest = hashlib.blake2b(f"{seed} {pinned} ".encode(), digest_size=16)
    for values in (window.scores, window.probabilities, window.unknown, window.collection_shares):
        digest.update(values.tobytes())
    return digest.digest()
