"""Each group's count in every prefix of many lists, and the fairness metrics that follow from it.

`noisyrank.metrics` defines each metric. Callers that want several of them count only once here.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices, attention_weights, discounts, probability_array
from noisyrank._errors import InputError

_CHECKED_EVERY = 5


def draw_memberships(probabilities: Floats, samples: int, seed: int) -> Floats:
    """Draw from each of some lists, (lists, n, p), with the same random numbers.

    The result is (lists × samples, n, p), with its long first axis contiguous in memory.
    """
    _, positions, groups = probabilities.shape
    chances = np.random.default_rng(seed).random((samples, positions))
    edges = probabilities.cumsum(axis=2).T
    passed = np.less(np.ascontiguousarray(chances.T)[:, None, :], edges[..., None], order="C")
    passed[1:] &= ~passed[:-1]
    return np.asarray(passed.reshape(groups, positions, len(probabilities) * samples).T, np.float64)


class Prefixes:
    def __init__(self, membership: Floats) -> None:
        """`membership` is (lists, n, p), and is taken as checked."""
        # numpy is several times as quick when the long axis is the contiguous one.
        self._counts = np.array(membership, order="F")
        for position in range(1, membership.shape[1]):
            self._counts[:, position] += self._counts[:, position - 1]
        self._membership = membership
        positions = membership.shape[1]
        self.depths = np.arange(min(_CHECKED_EVERY, positions), positions + 1, _CHECKED_EVERY)
        """The checkpoints 5, 10, …, or the whole of a shorter list."""
        self._checkpoints = slice(self.depths[0] - 1, None, _CHECKED_EVERY)

    @classmethod
    def of(cls, membership: ArrayLike) -> "Prefixes":
        """From a caller's list, (n, p), or stack of lists."""
        stacked = isinstance(membership, np.ndarray) and membership.ndim == 3
        axes = ("samples",) * stacked + ("positions", "groups")
        ranked = probability_array(membership, "membership", axes)
        if ranked.size == 0:
            raise InputError("membership is empty, but fairness needs at least one ranked item")
        return cls(ranked if stacked else ranked[None])

    def targets(self, shares: ArrayLike) -> Floats:
        """A caller's shares, checked and adding up to 1."""
        targets, groups = probability_array(shares, "shares", ("groups",)), self._counts.shape[-1]
        if len(targets) != groups or targets.sum() == 0:
            raise InputError(f"shares must give each of {groups} groups a share")
        return np.asarray(targets / targets.sum())

    def closenesses(self, targets: Floats) -> Floats:
        overlap = np.minimum(self._seen[:, self._checkpoints], targets).sum(axis=-1)
        return _weighted(overlap, 1 / np.log2(self.depths + 1))

    def risk_differences(self, scale: Indices) -> Floats:
        return _from_gaps(self._counts[:, self._checkpoints], scale)

    def proportional_risk_differences(self, targets: Floats) -> Floats:
        owed = targets > 0
        factors = targets[owed].min() / targets[owed]
        return _from_gaps(self._counts[:, self._checkpoints][..., owed] * factors, self.depths + 1)

    def selection_lift(self) -> float:
        counts = self._counts[:, self._checkpoints]
        most = counts.max(axis=-1)
        ratios = np.divide(counts.min(axis=-1), most, out=np.ones_like(most), where=most > 0)
        return float(_weighted(ratios, 1 / np.log(np.maximum(self.depths, 2))).mean())

    def skew(self, targets: Floats) -> Floats:
        counts = self._counts[:, -1]
        due = np.maximum((targets[:, None] * counts.sum(axis=1)).T, 1e-3)
        finite = np.where(counts > 0, counts, np.minimum(due, 0.5))
        return np.asarray(np.log(finite / due).mean(axis=0))

    def ndkl(self, targets: Floats) -> float:
        logs = np.log(np.maximum(self._seen, 1e-12) / np.maximum(targets, 1e-6))
        divergences = (self._seen * logs).sum(axis=2)
        return float(_weighted(divergences, discounts(divergences.shape[1])).mean())

    def exposure(self, curve: tuple[float, ...]) -> Floats:
        ranked = self._membership.mean(axis=0)
        attention = attention_weights(len(ranked), curve) @ ranked
        return np.asarray(attention / (attention.sum() or 1))

    @functools.cached_property
    def _seen(self) -> Floats:
        """Each group's share of the labelled items in each prefix."""
        labelled = self._counts.sum(axis=-1, keepdims=True)
        return np.asarray(self._counts / np.maximum(labelled, 1e-12))


def _weighted(values: Floats, weights: Floats) -> Floats:
    return np.asarray(values @ weights / weights.sum())


def _from_gaps(counts: Floats, scale: Indices) -> Floats:
    weights = 1 / np.log(np.maximum(scale, 2))
    return np.asarray(1 - np.ptp(counts, axis=-1) @ weights / (scale @ weights))
