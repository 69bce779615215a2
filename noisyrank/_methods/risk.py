"""How far a ranking's true group counts are likely to lie outside their bands.

With C[k, l] the count of group l in the first k places, a sum of independent coins,

    risk = Σ_k v[k] Σ_l E[distance of C[k, l] from lower[k, l] … upper[k, l]] / Σ_k v[k] k,

averaged over the attributes, where v[k] = 1 / log2(k + 1).

A count's distribution is held as its generating function at the N-th roots of unity. Adding a coin
multiplies that by 1 − P + Pω, and leaving one out divides by it. N is odd, so the factor is never
0, and greater than n, so the result is exact.
"""

import functools
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices, Mask, discounts
from noisyrank._problem import Bounds

_LARGE = 50_000
"""With more counts than this, speed is bound by memory, so single precision is used."""
_COIN_FLIP = 0.4 * 0.6
_SEVERAL = 3
_Complex = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class Risk:
    memberships: NDArray[np.floating[Any]] = field(repr=False)
    """P, (m, q), less the second of two complementary groups, whose count mirrors the first's."""
    weights: Floats
    """What one item outside the band costs, (n, q)."""
    costs: Floats
    """What each count from 0 to N costs, (n, q, N + 1)."""
    marginal_costs: _Complex
    """The Fourier transform of the cost of one more member. Its product with a count's generating
    function sums to the expected cost."""

    @classmethod
    def of(cls, probabilities: Floats, blocks: list[slice], band: Bounds) -> Self:
        positions = len(band.weights)
        counts, depths = np.arange(((positions + 1) | 1) + 1), np.arange(1, positions + 1)[:, None]
        weights = discounts(positions)
        weights /= weights @ depths * len(blocks)

        def cost(groups: int | list[int], members: Indices) -> Floats:
            outside = np.maximum(band.lower[:, groups, None] - members, 0)
            return np.asarray(outside + np.maximum(members - band.upper[:, groups, None], 0))

        seconds = [b.start + 1 for b in blocks if _complementary(probabilities[:, b])]
        kept = [group for group in range(probabilities.shape[1]) if group not in seconds]
        costs = cost(kept, counts)
        for second in seconds:
            costs[:, kept.index(second - 1)] += cost(second, depths - counts)
        costs *= weights[:, None, None]
        group_weights = np.outer(weights, [1 + (group + 1 in seconds) for group in kept])
        memberships, marginal_costs = probabilities[:, kept], _transformed(np.diff(costs))
        if costs.size > _LARGE:
            return cls(
                memberships.astype(np.float32),
                group_weights,
                costs,
                marginal_costs.astype(np.complex64),
            )
        return cls(memberships, group_weights, costs, marginal_costs)

    def __call__(self, top: Indices) -> float:
        spectra = self._factors(top).cumprod(axis=0)
        return float((spectra * _transformed(self.costs[..., :-1])).real.sum())

    def slopes(self, top: Indices) -> Floats:
        """S[l, i, j], for i ≤ j: the risk of depths j and below, per unit of P[top[i], l].

        Risk is linear in one position's P. So replacing the item at i changes it by S[:, i, i]
        times the change in P. Swapping it with the one at j is the same replacement, but only
        down to depth j, so the slope is S[:, i, i] − S[:, i, j].
        """
        factors = self._factors(top)
        below = factors.cumprod(axis=0)
        below *= self.marginal_costs
        np.cumsum(below[::-1], axis=0, out=below[::-1])
        # Only the real part is needed, and a real product is twice as fast.
        # 1 / conj(z) is z / |z|².
        factors *= 1 / (factors.real**2 + factors.imag**2)
        without, below = (each.view(self.memberships.dtype) for each in (factors, below))
        return np.asarray(without.transpose(1, 0, 2) @ below.transpose(1, 2, 0))

    def variance_gains(self, top: Indices, held: Mask) -> Floats | None:
        """Estimate the risk saved by replacing a coin flip with a surer item, (n, m).

        A count near its band misses by about σ √(2/π), whose slope in σ² is 1 / σ √(2π).
        None unless the ranking has several coin flips that may move.
        """
        variances = self.memberships * (1 - self.memberships)
        flips = (variances[top].max(axis=1) >= _COIN_FLIP) & ~held[top]
        if flips.sum() < _SEVERAL:
            return None
        slopes = self.weights / np.sqrt(2 * np.pi * (variances[top].cumsum(axis=0) + 0.25))
        below = slopes[::-1].cumsum(axis=0)[::-1]
        gains = (below * variances[top]).sum(axis=1, keepdims=True) - below @ variances.T
        gains[:, top] = 0
        return np.asarray(gains * flips[:, None])

    def _factors(self, top: Indices) -> _Complex:
        roots = _roots_less_one(self.costs.shape[2] - 1).astype(self.marginal_costs.dtype)
        factors = np.multiply(self.memberships[top][:, :, None], roots, order="C")
        factors += 1
        return np.asarray(factors)


def _complementary(block: Floats) -> bool:
    return block.shape[1] == 2 and bool(np.abs(block[:, 0] + block[:, 1] - 1).max() < 1e-6)


@functools.cache
def _roots_less_one(size: int) -> _Complex:
    """ω − 1, for half of the roots. The others are their conjugates."""
    return np.exp(2j * np.pi * np.arange(size // 2 + 1) / size) - 1


def _transformed(values: Floats) -> _Complex:
    spectrum = np.ascontiguousarray(np.fft.rfft(values, norm="forward"))
    spectrum[..., 1:] *= 2
    return spectrum
