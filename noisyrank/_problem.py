"""One ranking problem, as every method sees it."""

import functools
from dataclasses import dataclass, field

import numpy as np

from noisyrank._arrays import Floats, Indices
from noisyrank._bounds import Bounds
from noisyrank._groups import Groups, impute
from noisyrank._policy import Policy


@dataclass(frozen=True)
class Problem:
    """Items are numbered by falling score, so the original ranking is 0, 1, 2, …"""

    gains: Floats = field(repr=False)
    groups: Groups
    bounds: Bounds
    policy: Policy
    seed: int | None
    deadline: float

    @property
    def positions(self) -> int:
        return len(self.bounds.weights)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @functools.cached_property
    def labels(self) -> Floats:
        """Each item's imputed groups, as 0 or 1, (m, p)."""
        sampled = self.policy.imputation == "sampled"
        return impute(self.groups, self.policy, self.rng().spawn(1)[0] if sampled else None)

    def meets(self, top: Indices, membership: Floats) -> bool:
        return bool(self.bounds.violation(membership[top]) == 0)

    def nearly_meets(self, top: Indices) -> bool:
        """Whether every expected count is within its bounds, to the nearest item."""
        counts, bounds = self.bounds.counts(self.groups.probabilities[top]), self.bounds
        return bool(np.maximum(counts - bounds.upper, bounds.lower - counts).max() <= 0.5)

    def tidied(self, top: Indices) -> Indices:
        """Put items with equal probabilities back in score order: no bound can tell them apart."""
        reach = self.groups.probabilities[: top.max() + 1].T
        alike = np.logical_and.reduce([column[top, None] == column for column in reach])
        turn = np.tril(alike[:, top]).sum(axis=1)
        sizes = alike.sum(axis=1)
        return np.asarray(np.nonzero(alike)[1][np.cumsum(sizes) - sizes + turn - 1])
