"""All of a query's turns: solve one LP, round it many times, and pick among the draws."""

import numpy as np

from noisyrank._arrays import Floats, Indices
from noisyrank._lp import FEASIBLE
from noisyrank._methods import capped_draws, risk_of, within_budget
from noisyrank._policy import OUR_METHODS, Policy
from noisyrank._problem import Problem, allowance, relax
from noisyrank._turns.mixture import solve_mixture
from noisyrank._turns.picking import pick_turns
from noisyrank._turns.targets import Targets

_DRAWS = 80
_VIOLATION = 0.3
"""Converts items outside the bounds, for each place, to units of risk."""


def turn_count(policy: Policy) -> int:
    """How many rankings a query has. The baselines have only one."""
    return policy.turns if policy.method in OUR_METHODS else 1


def take_turns(problem: Problem) -> list[tuple[Indices, bool]]:
    """Each turn's top n, and whether it meets the bounds."""
    allowed, held = allowance(problem.policy.max_relevance_loss), problem.held(unknown=True)
    targets = Targets.of(problem)
    fractions = solve_mixture(problem, targets, held, allowed)
    draws = capped_draws(problem, fractions, _DRAWS)
    draws = within_budget(problem, draws, allowed, keep_first=True)
    tops = draws[pick_turns(problem, targets, draws, _unfairness(problem, draws))]
    if problem.policy.method == "risk_aware":
        return list(zip(tops, problem.nearly_meets(tops).tolist(), strict=True))
    probabilities = problem.groups.probabilities
    bounds = relax(problem.bounds, probabilities, problem.policy)
    meets_bounds = bool(bounds.violation(fractions.T @ probabilities) <= FEASIBLE)
    return [(top, meets_bounds) for top in tops]


def _unfairness(problem: Problem, tops: Indices) -> Floats:
    """How the policy's method judges each page on its own."""
    if problem.policy.method == "risk_aware":
        return risk_of(problem)(tops)
    supply, places = problem.supply, problem.positions * (problem.positions + 1) / 2
    violation = supply.attainable(problem.bounds).violation(supply.probabilities[tops])
    return np.asarray(_VIOLATION * violation / places / len(problem.groups.blocks))
