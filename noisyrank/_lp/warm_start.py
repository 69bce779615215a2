"""The master problem's first columns. They affect how fast the LP is solved, not its optimum."""

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices
from noisyrank._problem import Bounds

_BAND = 3
_STEPS = 12


def initial_columns(
    utilities: Floats, probabilities: Floats, bounds: Bounds
) -> tuple[Indices, NDArray[np.bool_]]:
    """A greedy ranking of likely items, and a mask (n, m) that lets each move a few places."""
    items, positions = utilities.shape
    pool = _candidates(utilities[:, 0], probabilities, bounds.upper[-1], positions)
    ranking = pool[_greedy(utilities[pool], probabilities[pool], bounds)]
    wanted = np.zeros((positions, items), dtype=bool)
    near = np.arange(positions) + np.arange(-_BAND, _BAND + 1)[:, None]
    wanted[-_BAND - 1 :, pool] = True
    wanted[:, ranking] = False
    wanted[near.clip(0, positions - 1), ranking] = True
    return ranking, wanted


def _candidates(utilities: Floats, probabilities: Floats, upper: Floats, positions: int) -> Indices:
    """Guess which items will be ranked, by a few steps on each group's Lagrange multiplier."""
    size = positions + positions // 2 + 2
    if len(utilities) <= size:
        return np.arange(len(utilities))
    groups = probabilities.shape[1]
    multipliers, steps, was = [0.0] * groups, [0.1] * groups, [False] * groups
    for turn in range(_STEPS):
        top = (probabilities @ multipliers - utilities).argpartition(positions)[:positions]
        for group, over in enumerate((probabilities[top].sum(axis=0) > upper).tolist()):
            steps[group] *= 0.5 if turn and over != was[group] else 1.2
            multipliers[group] = max(
                multipliers[group] + (steps[group] if over else -steps[group]), 0
            )
            was[group] = over
    return (probabilities @ multipliers - utilities).argpartition(size)[:size]


def _greedy(utilities: Floats, probabilities: Floats, bounds: Bounds) -> list[int]:
    counts, costs, ranking = np.zeros(probabilities.shape[1]), -utilities.T, []
    ones = np.ones_like(counts)
    for position, (weight, upper) in enumerate(zip(bounds.weights, bounds.upper, strict=True)):
        after = probabilities * weight + counts
        item = int((np.maximum(after, upper) @ ones + costs[position]).argmin())
        costs[:, item], counts = np.inf, after[item]
        ranking.append(item)
    return ranking
