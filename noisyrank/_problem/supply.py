"""What a window can give each group, so that no method chases members who are not there."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Mask
from noisyrank._problem.bounds import EPSILON, Bounds
from noisyrank._problem.groups import Groups

NEGLIGIBLE = 0.02
"""Probabilities below this all mean "no": their differences are no reason to re-order."""
PLAUSIBLE = 0.2
"""Below this, a document is no candidate. It is negligible too if its group has few."""


@dataclass(frozen=True)
class Supply:
    probabilities: Floats = field(repr=False)
    """P, with each group's negligible probabilities replaced by their mean, (m, p)."""
    members: Floats = field(repr=False)
    """The most members, to the nearest one, that any k candidates hold, (n, p)."""
    groups: Groups

    @classmethod
    def of(cls, groups: Groups, unknown: Mask, positions: int) -> Self:
        chances = groups.probabilities
        candidates = chances * ((chances >= PLAUSIBLE) & ~unknown[:, None])
        best = np.sort(candidates, axis=0)[: -positions - 1 : -1].cumsum(axis=0)
        short = (best[-1] == 0) | (best[-1] + 0.5 < positions * groups.shares)
        negligible = (chances < np.where(short, PLAUSIBLE, NEGLIGIBLE)) & ~unknown[:, None]
        return cls(_average_negligible(groups, negligible), np.floor(best + 0.5), groups)

    def attainable(self, bounds: Bounds) -> Bounds:
        """Return the bounds, with the places that a group cannot fill given to the other groups."""
        depths = np.r_[0, np.cumsum(bounds.weights)]
        most, due = depths[self.members.astype(np.intp)], depths[1:, None] * self.groups.shares
        short = (most < due - EPSILON).any(axis=0)
        for block in self.groups.blocks:
            if short[block].any():
                due[:, block] = _redistribute(depths[1:], self.groups.shares[block], most[:, block])
        upper = np.maximum(bounds.upper, np.ceil(due - 1e-4))
        return Bounds(upper, np.minimum(bounds.lower, np.floor(most + EPSILON)), bounds.weights)


def _average_negligible(groups: Groups, negligible: Mask) -> Floats:
    """Replace negligible values by their mean. A row's other groups keep its total the same."""
    chances = groups.probabilities
    small = chances * negligible
    level = negligible * (small.sum(axis=0) / np.maximum(negligible.sum(axis=0), 1))
    rest = chances - small
    for block in groups.blocks:
        ones = np.ones(block.stop - block.start)
        spare = (small[:, block] - level[:, block]) @ ones
        rest[:, block] *= (1 + spare / np.maximum(rest[:, block] @ ones, NEGLIGIBLE))[:, None]
    return np.asarray((level + rest).round(9).clip(0, 1))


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
        if not over.any():
            return due
        full |= over
