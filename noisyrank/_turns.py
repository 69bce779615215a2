"""Fairness within one query: several rankings that together meet the targets.

Each turn is an ordinary priced ranking. Its prices are what the earlier turns still owe each
target. This reaches Singh and Joachims' fairness of exposure (2018) by the controller of Morik and
others (2020), but under P and with no state beyond the one window.
"""

import numpy as np

from noisyrank._arrays import Floats, Indices
from noisyrank._policy import OUR_METHODS, Policy
from noisyrank._problem import Problem, due, price_limits, received

_STEPS = (1.0, 0.25, 1.0)
"""The price for each unit that is owed: of exposure, of first place, and to unsure documents."""
_MOST_OWED = 4.0
"""Without a limit, a target that is out of reach would take the whole budget from the others."""
_RANK_POWERS = np.array([[1.0], [1.5]])
"""What a window holds of a group is its mean P, weighted by 1 / rank to these powers: one for
exposure, and a steeper one for first place, which a hit far down the list can seldom reach."""


def turn_count(policy: Policy) -> int:
    """How many rankings a query has. The baselines take no prices, so they have only one."""
    return policy.turns if policy.method in OUR_METHODS else 1


class Deficits:
    """What the turns so far have left owing to each target."""

    def __init__(self, problem: Problem) -> None:
        groups = len(problem.groups.shares)
        self._problem, self._due = problem, _due_in_window(problem)
        self._places = np.argsort(problem.items)
        self._steps = np.repeat(_STEPS, [groups, groups, 1])
        self._limits = price_limits(problem.policy)
        self._owed = np.zeros(len(self._due))

    def prices(self) -> Floats:
        """The prices for the next turn."""
        return np.asarray((self._owed * self._steps).clip(*self._limits))

    def record(self, top: Indices) -> None:
        """Count a turn's top n, given as indices into the caller's arrays."""
        missed = self._due - received(self._problem, self._places[top])
        self._owed = (self._owed + missed).clip(-_MOST_OWED, _MOST_OWED)


def _due_in_window(problem: Problem) -> Floats:
    """A very small group is due at least what the window holds of it, and the others make room.

    Such a group is absent from many windows. If it were held to its share wherever it is present,
    it would fall far below that share over all queries.
    """
    groups, targets = problem.groups, due(problem, unsure_kept=1)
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
