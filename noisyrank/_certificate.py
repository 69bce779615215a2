"""How likely a given ranking is to break its bounds once the true groups are known."""

import bisect
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices, finite_array
from noisyrank._errors import InputError
from noisyrank._problem import EPSILON, Bounds

_GRID = 128
"""Position-weighted counts are tracked in steps of 1 / _GRID, rounded against the ranking."""


@dataclass(frozen=True)
class Certificate:
    """A guarantee that holds as far as the probabilities are calibrated and independent."""

    breach_probability: float
    """The chance that some group is outside its bounds at some depth."""
    margin: int
    """With probability `confidence`, no group is ever more than this many items outside them."""
    confidence: float
    exact: bool
    """False where the figures are upper bounds: more than two groups, or position weights."""

    def __str__(self) -> str:
        items = "1 item" if self.margin == 1 else f"{self.margin} items"
        return (
            f"With {self.confidence * 100:g}% confidence no group is more than {items} "
            "outside its bounds at any depth."
        )


def certify(
    ranked: Floats, blocks: list[slice], bounds: Bounds, confidence: float, epsilon: ArrayLike
) -> Certificate:
    """Certify the ranking whose items have the probabilities `ranked`, (n, p)."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}, but must lie strictly between 0 and 1")
    room = finite_array(np.atleast_1d(epsilon), "epsilon", ("positions",))[:, None]
    if len(room) not in (1, len(ranked)):
        raise InputError(f"epsilon has shape {room.shape[:1]}: give one value, or {len(ranked)}")
    walks = _walks(ranked, blocks, bounds.lower * (1 - room), bounds.upper * (1 + room), bounds)

    def breach(margin: int) -> float:
        chances = (
            _breach(p, low - margin, high + margin, bounds.weights) for p, low, high in walks
        )
        return min(sum(chances), 1.0)

    margins = range(len(ranked) + 1)
    margin = bisect.bisect_left(margins, True, key=lambda t: breach(t) <= 1 - confidence + EPSILON)
    return Certificate(breach(0), margin, confidence, len(walks) == 1 and _whole(bounds.weights))


def _walks(
    ranked: Floats, blocks: list[slice], lower: Floats, upper: Floats, bounds: Bounds
) -> list[tuple[Floats, Floats, Floats]]:
    """One (chances, floor, ceiling) per group. Two complementary groups make a single walk."""
    depth, walks = np.cumsum(bounds.weights), []
    for block in blocks:
        chances, low, high = ranked[:, block].T, lower[:, block].T, upper[:, block].T
        if len(chances) == 2 and np.allclose(chances.sum(axis=0), 1, rtol=0, atol=1e-6):
            floor, ceiling = (
                np.maximum(low[0], depth - high[1]),
                np.minimum(high[0], depth - low[1]),
            )
            walks.append((chances[0], floor, ceiling))
        else:
            walks += zip(chances, low, high, strict=True)
    return walks


def _breach(chances: Floats, low: Floats, high: Floats, weights: Floats) -> float:
    if _whole(weights):
        return _absorbed(chances, weights.astype(np.intp), low, high)
    # Each side is tracked as a count that can only be too high: the members', or the others'.
    steps, never = np.ceil(weights * _GRID - EPSILON).astype(np.intp), np.zeros(len(weights))
    drift = np.cumsum(steps)
    total = 0.0
    for chance, ceiling in ((chances, high), (1 - chances, np.cumsum(weights) - low)):
        unreachable = ceiling >= np.cumsum(weights) - EPSILON
        total += _absorbed(chance, steps, never, np.where(unreachable, drift, ceiling * _GRID))
    return total


def _absorbed(chances: Floats, steps: Indices, low: Floats, high: Floats) -> float:
    """The chance that a running sum of coins, coin j worth steps[j], ever leaves [low, high]."""
    counts = np.arange(steps.sum() + 1)
    alive, lost = (counts == 0).astype(np.float64), 0.0
    for chance, step, floor, ceiling in zip(chances, steps, low, high, strict=True):
        alive = alive * (1 - chance) + np.roll(alive, step) * chance
        outside = (counts < floor - EPSILON) | (counts > ceiling + EPSILON)
        lost += float(alive[outside].sum())
        alive[outside] = 0
    return lost


def _whole(weights: Floats) -> bool:
    return bool((weights == 1).all())
