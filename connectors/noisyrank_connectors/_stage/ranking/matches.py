"""Each group's share of everybody who matches a search, for `shares = "matches"`."""

import random
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from cachetools import TTLCache

from noisyrank import Policy
from noisyrank._arrays import Floats
from noisyrank._problem import known_mean
from noisyrank_connectors._stage.ranking.window import make_window
from noisyrank_connectors._store import Lookup

_SECONDS, _BYTES, _BYTES_PER_ENTRY = 60, 16 * 2**20, 500
_LOGGED = 40
"""An experiment's searches are only judged together, so a few of each one's matches are enough."""


@dataclass(frozen=True)
class Matches:
    name: bytes
    """Equal for searches that have the same matches."""
    keys: Sequence[str] | None = None
    """All of them, or a sample. None until they are searched for, and empty if that fails."""


@dataclass(frozen=True)
class Counted:
    shares: Floats = field(repr=False)
    joined_keys: str = field(repr=False)
    """One text takes far less memory than a list of them. Empty if nothing is logged."""

    def keys_to_log(self, *, every_one: bool) -> list[str]:
        """The shares themselves are never logged. Reports work them out again from these."""
        keys = self.joined_keys.split("\0")
        return keys if every_one else random.sample(keys, min(len(keys), _LOGGED))


def shares_of(keys: Sequence[str], found: Lookup, policy: Policy) -> Floats | None:
    """Among the distinct people whose group is known. None if an attribute is known for nobody."""
    rows = {key: row for row, key in enumerate(keys)}
    people = sorted(rows)
    distinct = replace(found, values=found.values[[rows[key] for key in people]])
    window = make_window(people, np.empty(0), distinct, policy)
    if window.lacking.all(axis=0).any():
        return None
    return known_mean(window.probabilities, window.lacking, policy).round(9)


class MatchMemory:
    def __init__(self) -> None:
        self._entries: TTLCache[object, Counted] = TTLCache(_BYTES, _SECONDS, getsizeof=_size)
        self._lock = threading.Lock()

    def get(self, name: object) -> Counted | None:
        with self._lock:
            return self._entries.get(name)

    def put(self, name: object, counted: Counted) -> None:
        with self._lock:
            self._entries[name] = counted


def _size(counted: Counted) -> int:
    return _BYTES_PER_ENTRY + len(counted.joined_keys)
