"""The master problem's first columns. The better they are, the fewer rounds the LP needs."""

import functools

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._problem import Bounds

_SHORT = 12
"""Up to this many positions, every likely item is allowed at every position."""
_BAND = 4
_BLOCK = 10
"""Groups are priced anew for each block of so many positions."""
_STEPS_IF_SHORT = 4, 3, 2, 1.5
_STEPS = 2, 2, 2, 2, 2, 2, 1.5, 1, 1, 0.7


def initial_columns(
    utilities: Floats, probabilities: Floats, bounds: Bounds, held: Indices
) -> tuple[Indices, Mask]:
    """A ranking of likely items, and a mask (n, m) that lets each move a few places.

    `utilities` is (n, m).
    """
    positions, groups = bounds.upper.shape
    worth = _in_steps(utilities.max(axis=0), positions)
    kept = held[held < positions]
    worth[kept] = np.inf  # They are sure to be ranked.
    depths = np.arange(positions, 0, -_BLOCK)[::-1]
    priced = _priced(worth, probabilities, bounds.upper[depths - 1], depths)
    pool = (-priced[-1]).argsort()[: positions + positions // 2 + 2 * groups]
    wanted = np.zeros(utilities.shape, dtype=bool)
    if positions <= _SHORT:
        wanted[:, pool] = True
        return _around(kept, pool, positions), wanted
    costs = -priced[:, pool][depths.searchsorted(np.arange(1, positions + 1))]
    costs[:, np.isin(pool, kept)] = 0
    costs[utilities[:, pool] == -np.inf] = np.inf
    ranking = pool[_greedy(costs, probabilities[pool], bounds)]
    wanted[-_BAND - 1 :, pool[: positions + positions // 4 + 5]] = True
    wanted[:, ranking] = _near(positions)
    return ranking, wanted


def _in_steps(worth: Floats, positions: int) -> Floats:
    """Worth in units of the gap between the middle of the top n and the items well below it."""
    rising = np.sort(worth[worth > -np.inf])
    gap = rising[-1 - positions // 2] - rising[-min(4 * positions, len(rising))]
    return np.asarray(worth / max(gap, 1e-12))


def _priced(worth: Floats, probabilities: Floats, upper: Floats, depths: Indices) -> Floats:
    """Each item's worth less the price of its groups, at each of a few depths, (depths, m).

    A group's price is its Lagrange multiplier. It moves by how many members too many the best
    items down to that depth hold.
    """
    prices, priced = np.zeros(upper.shape), worth[None].repeat(len(depths), axis=0)
    last_ranked = np.arange(1, len(depths) + 1) * len(worth) - depths
    per_member = 1 / np.sqrt(depths * depths[-1])[:, None]
    for step in _STEPS_IF_SHORT if depths[-1] <= _SHORT else _STEPS:
        is_ranked = priced >= np.sort(priced).take(last_ranked)[:, None]
        prices += (is_ranked.dot(probabilities) - upper) * (step * per_member)
        priced = worth - np.maximum(prices, 0, out=prices).dot(probabilities.T)
    return priced


def _around(kept: Indices, pool: Indices, positions: int) -> Indices:
    """The first of the pool, which begins with the `kept` items, with those in their places."""
    ranking = pool[len(kept) : positions].tolist()
    for item in kept.tolist():
        ranking.insert(item, item)
    return np.array(ranking)


def _greedy(costs: Floats, probabilities: Floats, bounds: Bounds) -> list[int]:
    """Fill each position with the item of least cost, counting what it puts over the bounds."""
    counts, ranking = np.zeros(probabilities.shape[1]), []
    ones = np.ones_like(counts)
    for cost, weight, upper in zip(costs, bounds.weights, bounds.upper, strict=True):
        added = weight * probabilities
        item = int((np.maximum(added, upper - counts).dot(ones) + cost).argmin())
        costs[:, item] = np.inf
        counts += added[item]
        ranking.append(item)
    return ranking


@functools.lru_cache(32)
def _near(positions: int) -> Mask:
    """Which positions are within a few places of each other, (n, n)."""
    places = np.arange(positions)
    return np.asarray(np.abs(places[:, None] - places) <= _BAND)
