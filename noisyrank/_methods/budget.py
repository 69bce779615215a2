"""Keeps the LP's rankings inside the budget: on average by a floor, and one by one by repair."""

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._lp import Costs, cap_costs
from noisyrank._problem import Problem, Relevance

_CAP_PRICE = 1000
"""What an item over a cap costs, in units of the window's span of relevance for each position. It
is far more than breaking every bound, since the caps come before the targets."""


def limits(problem: Problem, allowed: float) -> list[tuple[Floats, Costs]]:
    """For the LP: a ranking may lose only so much of its DCG, and must keep the caps."""
    floor = _relevance_floor(problem, allowed)
    if problem.caps is None:
        return [floor]
    price = _CAP_PRICE * problem.relevance.span * problem.positions
    return [floor, cap_costs(problem.caps, problem.positions, price)]


def _relevance_floor(problem: Problem, allowed: float) -> tuple[Floats, Costs]:
    gains, weights = problem.relevance.normalized_gains, discounts(problem.positions)
    least = gains[: problem.positions].dot(weights) - allowed - 1e-8
    costs = Costs.of_totals(weights[:, None], np.array([[least, np.inf]]), np.zeros((1, 1)))
    return gains[:, None], costs


def within_budget(
    problem: Problem, draws: Indices, allowed: float, *, keep_first: bool = False
) -> Indices:
    """The draws that keep the budget, then the others as repaired, then the original order."""
    relevance, held = problem.relevance, problem.held(unknown=True)
    over = relevance.loss(draws) > allowed
    original = np.arange(draws.shape[1])[None]
    if not np.count_nonzero(over):
        return np.concatenate([draws, original])
    free = (~held[: draws.shape[1]]).nonzero()[0]
    distinct = np.array(sorted(set(map(tuple, draws[over].tolist()))))
    repaired = _repair(distinct, free, free[free >= keep_first], relevance, allowed)
    if problem.caps and len(repaired):
        repaired = repaired[problem.caps.kept_by(repaired)]
    return np.concatenate([draws[~over], repaired, original])


def _repair(
    rankings: Indices, free: Indices, places: Indices, relevance: Relevance, allowed: float
) -> Indices:
    """Move promoted items down `places`, a step at a time, until each ranking is within budget.

    `free` are the items of the original top n that are not held.
    """
    # Each ranking is followed by the items that it displaced. Odd-even sorting brings them back.
    queues = np.full((len(rankings), 2 * len(free)), len(relevance.normalized_gains))
    queues[:, : len(places)] = rankings[:, places]
    is_ranked = (rankings[:, :, None] == free).any(axis=1)
    displaced = queues[:, len(places) : len(places) + len(free)]
    displaced[:] = np.sort(np.where(is_ranked, displaced, free))
    for step in range(2 * len(free)):
        over = (relevance.loss(rankings) > allowed)[:, None]
        if not np.count_nonzero(over):
            break
        upper, lower = queues[:, step % 2 : -1 : 2], queues[:, step % 2 + 1 :: 2]
        swapped = (upper > lower) & over
        upper[swapped], lower[swapped] = lower[swapped], upper[swapped]
        rankings[:, places] = queues[:, : len(places)]
    return rankings[relevance.loss(rankings) <= allowed]
