"""The paper's algorithm: relax the bounds, solve the LP, round dependently."""

import numpy as np

from noisyrank._arrays import Indices, Mask, discounts
from noisyrank._lp import FEASIBLE, Subproblem
from noisyrank._problem import (
    Bounds,
    Problem,
    Relevance,
    allowance,
    relax,
    restore_ties,
    strictly_falling,
)
from noisyrank._rounding import draw_rankings

RELAXED_BUDGET = 0.1
"""What a list that cannot meet its bounds may lose, unless the policy has a budget."""
_PENALTY = 2
"""The penalty for one item outside a bound, as a multiple of the range of the utilities. It is
over 1, so that promoting a sure member of the missing group always pays."""
_RATE = 0.04
"""Converts prices, which are in units of risk, to this method's units of utility."""


def noise_resilient(problem: Problem) -> tuple[Indices, bool]:
    """Return the top n, and whether the bounds could be met."""
    probabilities = problem.groups.probabilities
    bounds = relax(problem.bounds, probabilities, problem.policy)
    if problem.prices is None:
        if bounds.violation(probabilities[: problem.positions]) == 0:
            return np.arange(problem.positions), True
        if (
            not _is_infeasible(problem, bounds)
            and (top := _within_bounds(problem, bounds)) is not None
        ):
            return top, True
    return _least_violation(problem, bounds)


def _is_infeasible(problem: Problem, bounds: Bounds) -> bool:
    """Whether some attribute cannot fill the top n, even with each group's best candidates."""
    probabilities, depth = problem.groups.probabilities, bounds.weights.sum()
    best = np.sort(probabilities, axis=0)[: -problem.positions - 1 : -1]
    most = np.minimum(bounds.weights @ best, bounds.upper[-1])
    return any(
        most[block].sum() < depth * probabilities[:, block].sum(axis=1).min() - 1e-6
        for block in problem.groups.blocks
    )


def _within_bounds(problem: Problem, bounds: Bounds) -> Indices | None:
    """Run the paper's algorithm. Return None if it is infeasible, or costs more than the budget."""
    probabilities, held = problem.groups.probabilities, problem.held()
    falling, weights = strictly_falling(problem.gains), discounts(problem.positions)
    free = Subproblem.of(held, problem.positions)
    utilities = np.outer(falling, weights)
    if (
        fractions := free.solve_if_feasible(utilities, probabilities, bounds, problem.deadline)
    ) is None:
        return None
    draws = draw_rankings(fractions, problem.rng(), problem.policy.draws)
    if (budget := problem.policy.budget) is not None:
        gains = problem.relevance.normalized_gains
        least = gains[: problem.positions] @ weights - allowance(budget)
        draws = draws[gains[draws] @ weights >= least]
        if len(draws) == 0 or gains @ fractions @ weights < least:
            return None
    violation = bounds.violation(probabilities[draws]).round(6)
    best = np.lexsort((-falling[draws] @ weights, violation))[0]
    return restore_ties(draws[best], probabilities, held)


def _least_violation(problem: Problem, bounds: Bounds) -> tuple[Indices, bool]:
    """Solve the same LP with soft bounds, and with a constraint that keeps it inside the budget."""
    policy, relevance, weights = problem.policy, problem.relevance, discounts(problem.positions)
    probabilities, original = problem.supply.probabilities, np.arange(problem.positions)
    attainable = relax(problem.supply.attainable(problem.bounds), probabilities, policy)
    priced = problem.prices is not None
    if not priced and attainable.violation(probabilities[original]) == 0:
        return original, False

    allowed = allowance(RELAXED_BUDGET if policy.budget is None else policy.budget)
    utilities = np.outer(relevance.scaled_utilities, weights) + problem.price_rewards() / _RATE
    held, price = problem.held(unknown=priced), _PENALTY * relevance.span
    normalized_gains = np.outer(relevance.normalized_gains, weights)
    fractions = Subproblem.of(held, problem.positions).solve_penalized(
        utilities,
        probabilities,
        attainable,
        price,
        normalized_gains,
        allowed + 1e-8,
        problem.deadline,
    )
    draws = draw_rankings(fractions, problem.rng(), policy.draws)
    if (over := relevance.loss(draws) > allowed).any():  # The floor holds only on average.
        settled = _repair_budget(np.unique(draws[over], axis=0), held, relevance, allowed)
        draws = np.vstack([draws[~over], settled, original])
    value = utilities[draws, original].sum(axis=1) - price * attainable.violation(
        probabilities[draws]
    )
    top = draws[value.argmax()]
    met = priced and bounds.violation(fractions.T @ probabilities) <= FEASIBLE
    return top if priced else restore_ties(top, probabilities, held), bool(met)


def _repair_budget(rankings: Indices, held: Mask, relevance: Relevance, allowed: float) -> Indices:
    """Move each ranking's promoted items down, a place at a time, until it is within the budget."""
    positions = rankings.shape[1]
    free = np.flatnonzero(~held[:positions])
    # Each ranking is followed by the items that it displaced. Odd-even sorting brings them back.
    queues = np.full((len(rankings), 2 * len(free)), len(held))
    for queue, row in zip(queues, rankings[:, free].tolist(), strict=True):
        items = row + sorted(set(free.tolist()).difference(row))
        queue[: len(items)] = items
    for turn in range(2 * len(free)):
        over = np.flatnonzero(relevance.loss(rankings) > allowed)
        if len(over) == 0:
            break
        span = slice(turn % 2, queues.shape[1] - turn % 2)
        pairs = queues[over, span]
        queues[over, span] = np.sort(pairs.reshape(len(over), len(free) - turn % 2, 2)).reshape(
            pairs.shape
        )
        rankings[:, free] = queues[:, : len(free)]
    return rankings[relevance.loss(rankings) <= allowed]
