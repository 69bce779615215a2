"""The paper's algorithm: relax the bounds, solve the LP, round dependently."""

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._lp import FEASIBLE, solve_if_feasible, solve_penalized
from noisyrank._methods.budget import limits, within_budget
from noisyrank._methods.capping import capped_draws
from noisyrank._problem import (
    Bounds,
    Caps,
    Problem,
    allowance,
    relax,
    restore_ties,
)

_PENALTY = 2
"""The penalty for one item outside a bound, as a multiple of the range of the utilities. It is
over 1, so that promoting a sure member of the missing group always pays."""
_RATE = 0.04
"""Converts prices, which are in units of risk, to this method's units of utility."""
_MOST_BRANCHES = 6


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
    most = np.minimum(bounds.weights.dot(best), bounds.upper[-1]).tolist()
    return any(
        (filled := sum(most[block]) + 1e-6) < depth
        and filled < depth * probabilities[:, block].sum(axis=1).min()
        for block in problem.groups.blocks
    )


def _within_bounds(problem: Problem, bounds: Bounds) -> Indices | None:
    """Run the paper's algorithm. Return None if it is infeasible, or costs more than the budget."""
    probabilities, held = problem.groups.probabilities, problem.held(unknown=True)
    falling, weights = problem.strict_gains, discounts(problem.positions)
    utilities, kept = weights[:, None] * falling, held.nonzero()[0]

    def solved(caps: Caps | None) -> Floats | None:
        return solve_if_feasible(utilities, probabilities, bounds, kept, problem.deadline, caps)

    if (fractions := solved(problem.caps)) is None:
        return None
    solutions = [fractions, *map(solved, _branches(problem, fractions))]
    draws = np.concatenate([_draws(problem, each) for each in solutions if each is not None])
    if len(draws) == 0:
        return None
    violation = bounds.violation(probabilities.take(draws, axis=0)).round(6)
    best = np.lexsort((-falling[draws].dot(weights), violation))[0]
    return restore_ties(problem, draws[best], probabilities, held)


def _branches(problem: Problem, fractions: Floats) -> list[Caps]:
    """Where every group is certain, only the caps can make the LP rank part of an item.

    The best ranking may then be far from any draw, so the LP is also tried without each such item.
    """
    if problem.caps is None or (problem.groups.probabilities % 1).any():
        return []
    ranked = fractions.sum(axis=1).round(6)
    in_part = np.flatnonzero(ranked % 1)[:_MOST_BRANCHES]
    return list(map(problem.caps.without, in_part.tolist()))


def _draws(problem: Problem, fractions: Floats) -> Indices:
    """The draws that keep the budget. There are none if the fractional ranking does not."""
    if (budget := problem.policy.budget) is None:
        return capped_draws(problem, fractions, problem.policy.draws)
    gains, weights = problem.relevance.normalized_gains, discounts(problem.positions)
    least = gains[: problem.positions].dot(weights) - allowance(budget)
    if gains.dot(fractions).dot(weights) < least:
        return np.empty((0, problem.positions), dtype=np.intp)
    draws = capped_draws(problem, fractions, problem.policy.draws)
    return draws.compress(gains[draws].dot(weights) >= least, axis=0)


def _least_violation(problem: Problem, bounds: Bounds) -> tuple[Indices, bool]:
    """Solve the same LP with soft bounds, and with a constraint that keeps it inside the budget."""
    policy, relevance, prices = problem.policy, problem.relevance, problem.prices
    probabilities, original = problem.supply.probabilities, np.arange(problem.positions)
    attainable = relax(problem.supply.attainable(problem.bounds), probabilities, policy)
    if prices is None and attainable.violation(probabilities[original]) == 0:
        return original, False

    allowed = allowance(policy.max_relevance_loss)
    utilities = discounts(problem.positions)[:, None] * relevance.scaled_utilities
    if prices is not None:
        utilities += problem.price_rewards(prices) / _RATE
    held, price = problem.held(unknown=True), _PENALTY * relevance.span
    totals = limits(problem, allowed)
    fractions = solve_penalized(
        utilities, probabilities, attainable, price, totals, held.nonzero()[0], problem.deadline
    )
    draws = capped_draws(problem, fractions, policy.draws)
    draws = within_budget(problem, draws, allowed)
    violation = attainable.violation(probabilities.take(draws, axis=0))
    top = draws[(utilities[original, draws].sum(axis=1) - price * violation).argmax()]
    if prices is None:
        return restore_ties(problem, top, probabilities, held), False
    return top, bool(bounds.violation(fractions.T @ probabilities) <= FEASIBLE)
