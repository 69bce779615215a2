"""From scores of any kind to relevance."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts

_BOOST = 100
"""A hit that scores this many times the next one has been boosted, as have all above it."""
_SMALL_BOOST, _USUAL_STEPS = 2.5, 10
"""A smaller ratio is a boost too, if the gap is also this many times the median step. The second
test leaves out the end of a short list, where scores near 0 differ by large ratios."""
_LEAST_GAIN = -1e3
"""No budget can pay for showing an item that is worth this little, so none need be worth less."""
_TIER = 1e4
"""A gap this many times the sum of all smaller gaps already dominates them. Making it larger
changes no optimum, and only costs the solver precision."""


def gains(scores: Floats) -> Floats:
    """What each item is worth to DCG, where the best is worth 1.

    Scores keep their ratios, and a negative one stays negative. To shift them would let one very
    low score make all the others look alike. Scores that are all equal, or of which none is
    positive, have no ratios to keep, so rank stands in for them.
    """
    if len(scores) == 0:
        return discounts(0)
    least, most = float(scores.min()), float(scores.max())
    if least == most or most <= 0:
        ranks = (-scores).argsort(kind="stable").argsort()
        return discounts(len(scores))[ranks]
    return scores / most if least >= 0 else np.maximum(scores, _LEAST_GAIN * most) / most


def strictly_falling(falling: Floats) -> Floats:
    """Stretch gains in falling order over [0, 1], in steps that a solver can tell apart.

    Every position is filled, so stretching changes no optimum. Steps of very different sizes are
    brought closer, and a run of ties is spread over a hundredth of the smallest step beside it.
    """
    steps = _compress_tiers(falling[:-1] - falling[1:])
    if len(ties := (steps == 0).nonzero()[0]):
        real = steps.nonzero()[0]
        run = real.searchsorted(ties)
        beside = np.concatenate([[1.0], steps[real], [1.0]])
        steps[ties] = np.minimum(beside[run], beside[run + 1]) / np.bincount(run)[run] / 100
    heights = _sum_from_bottom(steps)
    return np.asarray(heights / (heights[0] or 1))


@dataclass(frozen=True)
class Relevance:
    """Relevance for the methods that trade it against fairness. Items are by falling gain."""

    normalized_gains: Floats = field(repr=False)
    """What the budget counts, (m,): gains over the original DCG. Below boosted hits they are over
    what the DCG would be without the boost, which would otherwise pay for any loss there. A
    negative gain adds nothing to that DCG."""
    scaled_utilities: Floats = field(repr=False)
    """What the objective counts, (m,): gains in units of the window's own spread, which is from
    the middle of the top n to the last item. So neither scale nor a boost changes a trade."""
    span: float
    """The best item's scaled utility less the worst's, not counting a boost."""

    @classmethod
    def of(cls, falling: Floats, start: Indices) -> Self:
        """`start` is the top n that losses are counted from."""
        positions = len(start)
        weights, head = discounts(positions), np.maximum(falling[start], 0)
        boosts, dcgs = _boosts(falling, int(start.max()) + 1), np.empty(len(falling) - 1)
        for first in (0, *(boosts + 1).tolist()):
            dcgs[first:] = np.minimum(head, falling[first]).dot(weights) or 1e-100
        steps = np.minimum((falling[:-1] - falling[1:]) / dcgs, _TIER)
        normalized_gains = plain = _sum_from_bottom(steps)
        if len(boosts) or falling[-1] < -1:
            # Neither a boost nor a score far below the rest belongs to the window's spread.
            steps = -np.diff(np.maximum(falling, -falling[first])) / dcgs
            steps[boosts] = 0
            plain = _sum_from_bottom(steps)
        above = int(np.count_nonzero(plain))
        spread = max(float(plain[min(positions // 2, above - 1)]), 1e-100) if above else 1.0
        span = min(float(plain[0]) / spread, _TIER) or 1.0
        steps = np.minimum(steps / spread, _TIER)
        steps[boosts] = _BOOST * span
        steps += 1e-3 / len(falling)  # Ties keep their order.
        return cls(normalized_gains, _sum_from_bottom(steps), span)

    def renumbered(self, order: Indices) -> Self:
        gains, utilities = self.normalized_gains[order], self.scaled_utilities[order]
        return replace(self, normalized_gains=gains, scaled_utilities=utilities)

    def loss(self, rankings: Indices) -> Floats:
        """The fraction of DCG that rankings (..., n) give up. Below a boost it is overstated."""
        positions = rankings.shape[-1]
        return np.asarray(
            (self.normalized_gains[:positions] - self.normalized_gains[rankings])
            @ discounts(positions)
        )


def allowance(budget: float) -> float:
    """The most that `Relevance.loss` may be under a budget. A budget of 1 is no limit."""
    return budget + 1e-14 if budget < 1 else 1e3


def _boosts(falling: Floats, positions: int) -> Indices:
    """The places in the top n that are the last of a run of boosted hits."""
    above, below = falling[: positions - 1], falling[1:positions]
    steep = (above > _SMALL_BOOST * below) & (below > 1e-100)
    if np.count_nonzero(steep):
        median = np.sort(falling[:-1] - falling[1:])[(len(falling) - 2) // 2]
        steep &= (above > _BOOST * below) | (above - below > _USUAL_STEPS * median)
    return steep.nonzero()[0]


def _sum_from_bottom(steps: Floats) -> Floats:
    """Turn gaps into values. Summing from the bottom keeps small gaps from being lost."""
    heights = np.zeros(len(steps) + 1)
    steps[::-1].cumsum(out=heights[-2::-1])
    return heights


def _compress_tiers(steps: Floats) -> Floats:
    """Shrink the distance between tiers of steps to `_TIER`. Ratios within a tier stay."""
    rising = np.sort(steps)
    below, compressed = rising.cumsum()[:-1], steps.copy()
    for at in reversed(((rising[1:] > _TIER * below) & (below > 0)).nonzero()[0].tolist()):
        lower, least = steps <= rising[at], compressed[steps > rising[at]].min()
        compressed[lower] = steps[lower] / below[at] * (least / _TIER)
    return compressed


def ndcgs(worth: Floats, tops: Indices) -> Floats:
    """The NDCG of each of some pages, (pages, n), of items whose gains are `worth`."""
    pages, positions = tops.shape
    if positions == 0:
        return np.ones(pages)
    weights = discounts(positions)
    best = np.sort(worth)[::-1][:positions]
    lost = (best - worth[tops]) @ weights
    return np.asarray(np.maximum(1 - lost / (np.maximum(best, 0) @ weights), 0))
