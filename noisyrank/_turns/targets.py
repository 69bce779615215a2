"""What a query's turns should give on average."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Mask
from noisyrank._problem import Problem, block_members, due, price_limits

_RANK_POWERS = np.array([[1.0], [2.0]])
"""What a window holds of a group is its mean P, weighted by 1 / rank to these powers: one for
exposure, and a steeper one for first place, which a hit far down the list can seldom reach."""
_UNSURE_KEPT = 0.9
"""Unsure documents are due this much of the exposure that they had."""
_IMPORTANCE = (1.0, 0.6, 1.0)
"""Of a squared miss: in a group's exposure, in its first places, and in the unsure's exposure."""


@dataclass(frozen=True)
class Targets:
    """Each group's exposure, each group's first places, and the exposure of unsure documents.

    Item i at position j gives target t `weights[j, t]` × `loads[i, t]`.
    """

    loads: Floats = field(repr=False)
    weights: Floats
    due: Floats = field(repr=False)
    if_under: Floats
    """How much it matters to give a target less than is due. 0 for a group with no floor."""
    if_over: Floats
    """And to give it more. 0 for a protected group's exposure, and for the unsure."""
    variances: Floats = field(repr=False)
    """The variance of each item's true groups, (m,).

    A person's group is the same in every turn. So to give one doubtful person all of a group's
    attention e is a single bet, which adds e² × variance to the expected squared miss.
    Protected groups and their rivals are left out, or doubt would be a reason to demote a member.
    """
    is_contested: bool
    """Whether there is any share that must be met exactly, and that the order can change."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        chances, groups = problem.supply.probabilities, len(problem.groups.shares)
        loads = np.column_stack([chances, chances, problem.label_uncertainty])
        weights = problem.attention[:, None].repeat(2 * groups + 1, axis=1)
        weights[:, groups:-1] = np.eye(problem.positions, 1)
        importance = np.repeat(_IMPORTANCE, [groups, groups, 1])
        importance[:-1] /= len(problem.groups.blocks)
        least_price, most_price = price_limits(problem.policy)
        if_under, if_over = importance * (most_price > 0), importance * (least_price < 0)
        contested = _contested(problem) & (if_over[:groups] > 0)
        variances = (chances * (1 - chances)).dot(importance[:groups] * contested)
        targets = _due_in_window(problem)
        # First place is the cheapest way to give a protected group its exposure, so it is capped
        # too, though never under what the group had.
        protected = np.flatnonzero(if_over[:groups] == 0)
        first_places = groups + protected
        targets[first_places] = np.maximum(targets[first_places], chances[0, protected])
        if_over[first_places] = importance[first_places]
        return cls(loads, weights, targets, if_under, if_over, variances, bool(contested.any()))


def _contested(problem: Problem) -> Mask:
    """The groups that have a candidate in the window, as does another of their attribute."""
    blocks = block_members(problem.policy)
    has_candidate = problem.supply.members[-1] > 0
    has_rival = has_candidate.dot(blocks).dot(blocks.T) > 1
    return np.asarray(has_candidate & has_rival)


def _due_in_window(problem: Problem) -> Floats:
    """A very small group is due at least what the window holds of it, and the others make room.

    Such a group is absent from many windows. If it were held to its share wherever it is present,
    it would fall far below that share over all queries.
    """
    groups, targets = problem.groups, due(problem, _UNSURE_KEPT)
    shares, small = targets[:-1].reshape(2, -1), groups.shares * problem.positions < 0.5
    if small.any():
        weights = np.arange(1, len(problem.items) + 1) ** -_RANK_POWERS
        present = weights @ groups.probabilities / weights.sum(axis=1, keepdims=True)
        extra = (present - shares).clip(0) * small
        for block in groups.blocks:
            others = shares[:, block] * ~small[block]
            portions = others / np.maximum(others.sum(axis=1, keepdims=True), 1e-12)
            shares[:, block] += extra[:, block] - portions * extra[:, block].sum(axis=1)[:, None]
    return np.append(shares, targets[-1])
