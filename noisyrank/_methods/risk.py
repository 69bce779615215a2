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
from typing import Self

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices, Mask, discounts
from noisyrank._problem import Bounds

_COIN_FLIP = 0.4 * 0.6
_SEVERAL = 3
_Complex = NDArray[np.complex128]


@dataclass(frozen=True)
class Risk:
    memberships: Floats = field(repr=False)
    """P, (m, q), less the second of two complementary groups, whose count mirrors the first's."""
    weights: Floats
    """What one item outside the band costs, (n, q). Where a group stands for two, it is double."""
    floors: Indices
    """(2, n, q). The second is the mirrored group's, or else the first again."""
    ceilings: Indices

    @classmethod
    def of(cls, probabilities: Floats, blocks: list[slice], band: Bounds) -> Self:
        positions, groups = band.upper.shape
        depths, weights = np.arange(1, positions + 1), discounts(positions)
        weights = weights[:, None].repeat(groups, axis=1) / (weights.dot(depths) * len(blocks))
        floors = np.array([band.lower, band.lower], dtype=np.intp)
        ceilings = np.array([band.upper, band.upper], dtype=np.intp)
        seconds = [block.start + 1 for block in blocks if _complementary(probabilities[:, block])]
        if not seconds:
            return cls(probabilities, weights, floors, ceilings)
        for second in seconds:
            floors[1, :, second - 1] = depths - ceilings[0, :, second]
            ceilings[1, :, second - 1] = depths - floors[0, :, second]
            weights[:, second - 1] *= 2
        kept = [group for group in range(groups) if group not in seconds]
        return cls(probabilities[:, kept], weights[:, kept], floors[..., kept], ceilings[..., kept])

    def __call__(self, tops: Indices) -> Floats:
        """The risk of each of some rankings, (..., n)."""
        tables = _Tables.of(len(self.weights))
        spectra = self._factors(self.memberships[tops]).cumprod(axis=-3)
        costs = self._summed(tables.shortfall, tables.excess)
        return np.asarray(spectra.reshape(*tops.shape[:-1], -1).dot(costs.ravel()).real)

    def slopes(self, ranked: Floats) -> Floats:
        """S[l, i, j], for i ≤ j: the risk of depths j and below, per unit of `ranked[i, l]`.

        Risk is linear in one position's P. So replacing the item at i changes it by S[:, i, i]
        times the change in P. Swapping it with the one at j is the same replacement, but only
        down to depth j, so the slope is S[:, i, i] − S[:, i, j].
        """
        factors = self._factors(ranked)
        below = factors.cumprod(axis=0)
        below *= self._marginal_costs
        upwards = below[::-1]
        upwards.cumsum(axis=0, out=upwards)
        # Only the real part is needed, and a real product is twice as fast.
        # 1 / conj(z) is z / |z|².
        factors *= 1 / (factors.real**2 + factors.imag**2)
        without = factors.view(np.float64)
        return np.asarray(without.transpose(1, 0, 2) @ below.view(np.float64).transpose(1, 2, 0))

    def variance_gains(self, memberships: Floats, may_move: Mask) -> Floats | None:
        """Estimate the risk saved by replacing a coin flip with a surer item, (n, m).

        The first n of `memberships` are ranked. A count near its band misses by about σ √(2/π),
        whose slope in σ² is 1 / σ √(2π). None unless several coin flips may move.
        """
        variances = memberships * (1 - memberships)
        ranked = variances[: len(may_move)]
        flips = (ranked.max(axis=1) >= _COIN_FLIP) & may_move
        if np.count_nonzero(flips) < _SEVERAL:
            return None
        slopes = self.weights / np.sqrt(2 * np.pi * (ranked.cumsum(axis=0) + 0.25))
        below = slopes[::-1].cumsum(axis=0)[::-1]
        gains = (below * ranked).sum(axis=1, keepdims=True) - below @ variances.T
        gains[:, : len(ranked)] = 0
        return np.asarray(gains * flips[:, None])

    @functools.cached_property
    def _marginal_costs(self) -> _Complex:
        """The cost of one more member, transformed."""
        tables = _Tables.of(len(self.weights))
        return self._summed(tables.more_shortfall, tables.more_excess)

    def _summed(self, below_floor: _Complex, above_ceiling: _Complex) -> _Complex:
        both = below_floor.take(self.floors, axis=0) + above_ceiling.take(self.ceilings, axis=0)
        return np.asarray((both[0] + both[1]) * (self.weights[:, :, None] / 2))

    def _factors(self, ranked: Floats) -> _Complex:
        factors = ranked[..., None] * _Tables.of(len(self.weights)).roots_less_one
        factors += 1
        return np.asarray(factors)


@dataclass(frozen=True)
class _Tables:
    """Fourier transforms of costs by count, with a row for each bound from 0 to n.

    The product of one with a count's generating function sums to the expected cost.
    """

    roots_less_one: _Complex
    """ω − 1, for half of the roots. The others are their conjugates."""
    shortfall: _Complex
    excess: _Complex
    more_shortfall: _Complex
    more_excess: _Complex

    @staticmethod
    @functools.lru_cache(32)
    def of(positions: int) -> "_Tables":
        size = (positions + 1) | 1
        over = np.arange(size + 1) - np.arange(positions + 1)[:, None]
        shortfall, excess = np.maximum(-over, 0), np.maximum(over, 0)
        costs = shortfall[:, :-1], excess[:, :-1], np.diff(shortfall), np.diff(excess)
        roots = np.exp(2j * np.pi * np.arange(size // 2 + 1) / size)
        return _Tables(roots - 1, *map(_transformed, costs))


def _complementary(block: Floats) -> bool:
    return block.shape[1] == 2 and bool(np.abs(block[:, 0] + block[:, 1] - 1).max() < 1e-6)


def _transformed(values: Indices) -> _Complex:
    spectrum = np.ascontiguousarray(np.fft.rfft(values, norm="forward"))
    spectrum[..., 1:] *= 2
    return spectrum
