"""The most relevant top n that keeps the caps. The methods start from it."""

import heapq

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask, discounts
from noisyrank._problem.caps import Caps

_EFFORT = 600
"""The most places that the search may fill, over all the rankings that it tries."""


def best_capped(caps: Caps, gains: Floats, held: Mask, positions: int) -> Indices:
    """Items are by falling gain. The result is short if too few of them fit.

    Where no item has two capped values, the best way is to take each item that fits. Otherwise one
    item can keep out two, so the search tries leaving items out, the most promising rankings first.
    """
    free = np.flatnonzero(~held).tolist()
    places = np.flatnonzero(~held[:positions])
    weights = discounts(positions)[places]

    def tried(banned: frozenset[int]) -> tuple[int, float, list[int], frozenset[int]]:
        taken = caps.first_allowed((item for item in free if item not in banned), len(places))
        return -len(taken), -float(gains[taken] @ weights[: len(taken)]), taken, banned

    best = tried(frozenset())
    is_greedy_best = caps.values.shape[1] == 1 or best[2] == free[: len(places)]
    queue, seen = [] if is_greedy_best else [best], set[frozenset[int]]()
    while queue and len(seen) * positions < _EFFORT:
        *_, taken, banned = heapq.heappop(queue)
        for more in (banned | {item} for item in _blocking(caps, taken)):
            if more not in seen and len(seen) * positions < _EFFORT:
                seen.add(more)
                heapq.heappush(queue, ranking := tried(more))
                best = min(best, ranking)
    taken = best[2]
    top = np.arange(positions)
    top[places[: len(taken)]] = taken
    return top if len(taken) == len(places) else top[: places[len(taken)]]


def _blocking(caps: Caps, taken: list[int]) -> list[int]:
    """The items that have a value with no room left, those with most such values first."""
    values = caps.values[taken]
    is_full = np.bincount(values.ravel(), minlength=len(caps.room)) >= caps.room
    counts = is_full[values].sum(axis=1)
    return [taken[at] for at in np.argsort(-counts, kind="stable").tolist() if counts[at]]
