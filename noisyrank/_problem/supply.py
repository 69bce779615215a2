"""What a window can give each group, so that no method chases members who are not there."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._memo import remembered
from noisyrank._policy import Policy
from noisyrank._problem.bounds import EPSILON, Bounds, shared_bounds
from noisyrank._problem.groups import Groups, block_members

NEGLIGIBLE = 0.02
"""Probabilities below this all mean "no": their differences are no reason to re-order."""
PLAUSIBLE = 0.2
"""Below this, a document is no candidate. It is negligible too if its group has few."""


@dataclass(frozen=True)
class Supply:
    probabilities: Floats = field(repr=False)
    """P, with each group's negligible probabilities replaced by their mean, (m, p)."""
    members: Indices = field(repr=False)
    """The most members, to the nearest one, that any k candidates hold, (n, p)."""
    groups: Groups

    @classmethod
    def of(cls, groups: Groups, unknown: Mask, positions: int, policy: Policy) -> Self:
        chances, known = groups.probabilities, ~unknown[:, None]
        candidates = chances * ((chances >= PLAUSIBLE) & known)
        candidates.sort(axis=0)
        best = candidates[: -positions - 1 : -1].cumsum(axis=0)
        short = (best[-1] == 0) | (best[-1] + 0.5 < positions * groups.shares)
        negligible = (chances < np.where(short, PLAUSIBLE, NEGLIGIBLE)) & known
        levelled = _average_negligible(chances, negligible, block_members(policy))
        return cls(levelled, (best + 0.5).astype(np.intp), groups)

    def attainable(self, bounds: Bounds) -> Bounds:
        """Return the bounds, with the places that a group cannot fill given to the other groups."""
        depths, due = _due(bounds, self.groups.shares)
        most = depths.take(self.members)
        short = most < due - EPSILON
        if not np.count_nonzero(short):
            return bounds
        due = due.copy()
        for block in self.groups.blocks:
            if np.count_nonzero(short[:, block]):
                due[:, block] = _redistribute(depths[1:], self.groups.shares[block], most[:, block])
        upper = np.maximum(bounds.upper, np.ceil(due - 1e-4))
        lower = np.minimum(bounds.lower, np.floor(most + EPSILON))
        return shared_bounds(upper, lower, bounds.weights)


@remembered
def _due(bounds: Bounds, shares: Floats) -> tuple[Floats, Floats]:
    """What the first 0 to n places count, and each group's share of the first 1 to n."""
    depths = np.concatenate([[0], bounds.weights.cumsum()])
    return depths, depths[1:, None] * shares


def _average_negligible(chances: Floats, negligible: Mask, blocks: Floats) -> Floats:
    """Replace negligible values by their mean. A row's other groups keep its total the same.

    `blocks` is from `block_members`.
    """
    ones, chosen = np.ones(len(chances)), negligible.astype(np.float64)
    small = chances * chosen
    level = chosen * (ones.dot(small) / np.maximum(ones.dot(chosen), 1))
    rest = chances - small
    spare = (small - level).dot(blocks) / np.maximum(rest.dot(blocks), NEGLIGIBLE)
    level += rest * (1 + spare).dot(blocks.T)
    return np.asarray(np.minimum(np.maximum(level.round(9), 0), 1))


def _redistribute(places: Floats, shares: Floats, most: Floats) -> Floats:
    """Share each depth's places by `shares`, giving no group more than its `most`, (n, p)."""
    shares = shares + EPSILON  # Places that nobody else can fill go even to a share of 0.
    full = np.zeros(most.shape, dtype=bool)
    while True:
        left = places - (most * full).sum(axis=1)
        due = np.where(full, most, (left / (~full @ shares))[:, None] * shares)
        over = due > most + EPSILON
        # Every place is filled by somebody, so the last groups with room take what is left.
        over &= (~(full | over)).any(axis=1, keepdims=True)
        if not np.count_nonzero(over):
            return due
        full |= over
