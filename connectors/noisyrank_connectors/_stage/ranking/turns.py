"""Which of a query's rankings a user gets.

A live index changes a window a little between a user's first page and their second, and their turn
must not change with it. So the user draws a lot for each hit, and the two winning hits decide the
turn: this is a min-hash. With one winner, queries that share some hits would often share a turn.
Lots are weighted by rank, because a window changes most at its end.
"""

import hashlib
import zlib
from collections.abc import Sequence

import numpy as np

_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
"""SplitMix64's, which spread every bit of a number over all the others."""


def pick_turn(keys: Sequence[str], policy: bytes, unit: str, turns: int) -> int:
    """`keys` are the window's, in order, and `policy` is a `fingerprint`."""
    user = policy + unit.encode(errors="replace")
    names = [key.encode(errors="replace") for key in keys]
    lots = np.array([zlib.crc32(name) for name in names], dtype=np.uint64)
    lots += np.uint64(_hash(user))
    for mixer in _MIXERS:
        lots ^= lots >> np.uint64(29)
        lots *= mixer
    weights = np.arange(len(names), 0, -1)
    winners = sorted(names[at] for at in np.argsort(lots / weights, kind="stable")[:2].tolist())
    return _hash(b"\0".join([user, *winners])) % turns


def _hash(content: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest())
