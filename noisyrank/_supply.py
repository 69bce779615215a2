"""What a window can give each group, so that no method chases members who are not there."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Mask
from noisyrank._bounds import DUST, Bounds
from noisyrank._groups import Groups

CRUMB = 0.02
"""Probabilities below this all mean "no": their differences are no reason to re-order."""
PLAUSIBLE = 0.2
"""A document below this is no candidate. To a group that is short of candidates, it is a crumb."""


@dataclass(frozen=True)
class Supply:
    probabilities: Floats = field(repr=False)
    """P with each group's crumbs levelled to their mean, (m, p)."""
    members: Floats = field(repr=False)
    """The most members, to the nearest one, that any k candidates hold, (n, p)."""
    groups: Groups

    @classmethod
    def of(cls, groups: Groups, unknown: Mask, positions: int) -> Self:
        chances = groups.probabilities
        candidates = chances * ((chances >= PLAUSIBLE) & ~unknown[:, None])
        best = np.sort(candidates, axis=0)[: -positions - 1 : -1].cumsum(axis=0)
        short = (best[-1] == 0) | (best[-1] + 0.5 < positions * groups.shares)
        crumbs = (chances < np.where(short, PLAUSIBLE, CRUMB)) & ~unknown[:, None]
        return cls(_levelled(groups, crumbs), np.floor(best + 0.5), groups)

    def eased(self, bounds: Bounds) -> Bounds:
        """The bounds, once the places that a group cannot fill have gone to the others."""
        depths = np.r_[0, np.cumsum(bounds.weights)]
        most, due = depths[self.members.astype(np.intp)], depths[1:, None] * self.groups.shares
        short = (most < due - DUST).any(axis=0)
        for block in self.groups.blocks:
            if short[block].any():
                due[:, block] = _shared(depths[1:], self.groups.shares[block], most[:, block])
        upper = np.maximum(bounds.upper, np.ceil(due - 1e-4))
        return Bounds(upper, np.minimum(bounds.lower, np.floor(most + DUST)), bounds.weights)


def _levelled(groups: Groups, crumbs: Mask) -> Floats:
    """A row's other groups make up the difference, so that its total stays."""
    chances = groups.probabilities
    small = chances * crumbs
    level = crumbs * (small.sum(axis=0) / np.maximum(crumbs.sum(axis=0), 1))
    rest = chances - small
    for block in groups.blocks:
        ones = np.ones(block.stop - block.start)
        spare = (small[:, block] - level[:, block]) @ ones
        rest[:, block] *= (1 + spare / np.maximum(rest[:, block] @ ones, CRUMB))[:, None]
    return np.asarray((level + rest).round(9).clip(0, 1))


def _shared(places: Floats, shares: Floats, most: Floats) -> Floats:
    """Share each depth's places by `shares`, giving no group more than its `most`, (n, p)."""
    shares = shares + DUST  # Places that nobody else can fill go even to a share of 0.
    full = np.zeros(most.shape, dtype=bool)
    while True:
        left = places - (most * full).sum(axis=1)
        due = np.where(full, most, (left / (~full @ shares))[:, None] * shares)
        over = due > most + DUST
        # Every place is filled by somebody, so the last groups standing take what is left.
        over &= (~(full | over)).any(axis=1, keepdims=True)
        if not over.any():
            return due
        full |= over
