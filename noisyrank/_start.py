"""Where an LP starts. That decides how fast it is solved, never what it finds."""

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices
from noisyrank._bounds import Bounds

_BAND = 3
_STEPS = 12


def first_columns(
    utilities: Floats, probabilities: Floats, bounds: Bounds
) -> tuple[Indices, NDArray[np.bool_]]:
    """A greedy ranking of likely items, and a mask (n, m) that lets each move a few places."""
    items, positions = utilities.shape
    pool = _likely(utilities[:, 0], probabilities, bounds.upper[-1], positions)
    ranking = pool[_greedy(utilities[pool], probabilities[pool], bounds)]
    wanted = np.zeros((positions, items), dtype=bool)
    near = np.arange(positions) + np.arange(-_BAND, _BAND + 1)[:, None]
    wanted[-_BAND - 1 :, pool] = True
    wanted[:, ranking] = False
    wanted[near.clip(0, positions - 1), ranking] = True
    return ranking, wanted


def _likely(worth: Floats, probabilities: Floats, upper: Floats, positions: int) -> Indices:
    """The best items, once each group is taxed until the top n keep to the last bounds."""
    size = positions + positions // 2 + 2
    if len(worth) <= size:
        return np.arange(len(worth))
    groups = probabilities.shape[1]
    taxes, steps, was = [0.0] * groups, [0.1] * groups, [False] * groups
    for turn in range(_STEPS):
        top = (probabilities @ taxes - worth).argpartition(positions)[:positions]
        for group, over in enumerate((probabilities[top].sum(axis=0) > upper).tolist()):
            steps[group] *= 0.5 if turn and over != was[group] else 1.2
            taxes[group] = max(taxes[group] + (steps[group] if over else -steps[group]), 0)
            was[group] = over
    return (probabilities @ taxes - worth).argpartition(size)[:size]


def _greedy(utilities: Floats, probabilities: Floats, bounds: Bounds) -> list[int]:
    counts, costs, ranking = np.zeros(probabilities.shape[1]), -utilities.T, []
    ones = np.ones_like(counts)
    for position, (weight, upper) in enumerate(zip(bounds.weights, bounds.upper, strict=True)):
        after = probabilities * weight + counts
        item = int((np.maximum(after, upper) @ ones + costs[position]).argmin())
        costs[:, item], counts = np.inf, after[item]
        ranking.append(item)
    return ranking
