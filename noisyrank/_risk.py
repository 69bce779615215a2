"""How far a ranking's true group counts are likely to be from their targets.

At depth k a group's count misses its target by d in expectation, with variance s. Its expected
absolute miss is close to √(d² + 2s/π): exact when s = 0, and for a normal count when d = 0.
An attribute's miss is the length of the vector of its groups' misses, and

    risk = Σ_k Σ_attributes √(Σ_groups d² + 2s/π) / log2(k + 1),

scaled so that the worst list for two equal groups has risk 1. The root is concave, so its tangent
at any ranking is a quadratic that lies above the risk: whatever lowers it lowers the risk too.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._groups import Groups

_SMOOTHING = 0.01  # Keeps the tangent finite where a list is sure to be on target.


@dataclass(frozen=True)
class Risk:
    loads: Floats = field(repr=False)
    """P, (m, q), less the second of two complementary groups, whose miss mirrors the first's."""
    spreads: Floats = field(repr=False)
    """2 P (1 − P) / π, (m, q)."""
    due: Floats
    """The target counts, (n, q)."""
    weights: Floats
    """What each position counts, (n,)."""
    blocks: Floats
    """How many times each column counts in each attribute, (q, attributes)."""
    depths: Floats
    """What each depth counts, (n, 1)."""

    @classmethod
    def of(cls, groups: Groups, weights: Floats) -> Self:
        blocks = np.zeros((len(groups.shares), len(groups.blocks)))
        for at, block in enumerate(groups.blocks):
            first, *rest = groups.probabilities[:, block].T
            if len(rest) == 1 and np.abs(first + rest[0] - 1).max() < 1e-9:
                blocks[block.start, at] = 2
            else:
                blocks[block, at] = 1
        kept = blocks.any(axis=1)
        loads, totals = groups.probabilities[:, kept], np.cumsum(weights)
        depths = discounts(len(weights))
        depths *= math.sqrt(2) / (depths @ totals) / len(groups.blocks)
        spreads, due = loads * (1 - loads) * (2 / math.pi), totals[:, None] * groups.shares[kept]
        return cls(loads, spreads, due, weights, blocks[kept], depths[:, None])

    def __call__(self, rankings: Indices) -> Floats:
        """The risk of rankings (..., n)."""
        return np.asarray((np.sqrt(self._squares(rankings)[1]) * self.depths).sum(axis=(-2, -1)))

    def tangent(self, ranking: Indices) -> tuple[Floats, Floats]:
        """Each expected miss d, and the price of its d² + 2s/π at this ranking. Both (n, q)."""
        misses, squares = self._squares(ranking)
        return misses, (self.depths / (2 * np.sqrt(squares + _SMOOTHING))) @ self.blocks.T

    def _squares(self, rankings: Indices) -> tuple[Floats, Floats]:
        weights = self.weights[:, None]
        misses = (self.loads[rankings] * weights).cumsum(axis=-2) - self.due
        variances = (self.spreads[rankings] * weights**2).cumsum(axis=-2)
        return misses, (misses**2 + variances) @ self.blocks


def from_here_on(values: Floats) -> Floats:
    """Sums over depths k ≥ j: an item at position j is in all of those prefixes."""
    return values[::-1].cumsum(axis=0)[::-1]
