"""The paper's algorithm: relax the bounds, solve the LP, round dependently."""

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._bounds import Bounds, relax
from noisyrank._lp import solve
from noisyrank._problem import Problem
from noisyrank._relevance import strictly_falling
from noisyrank._rounding import draw_rankings


def noise_resilient(problem: Problem) -> tuple[Indices, bool]:
    """Return the top n, and whether the bounds could be met."""
    probabilities, positions = problem.groups.probabilities, problem.positions
    bounds = relax(problem.bounds, probabilities, problem.policy)
    if bounds.violation(probabilities[:positions]) == 0:
        return np.arange(positions), True

    relevance = strictly_falling(problem.gains)
    utilities = np.outer(relevance, discounts(positions))
    solution = solve(utilities, probabilities, bounds, problem.deadline)
    draws = draw_rankings(solution.fractions, problem.rng(), problem.policy.draws)
    return problem.tidied(_best(draws, relevance, probabilities, bounds)), solution.violation == 0


def _best(draws: Indices, relevance: Floats, probabilities: Floats, bounds: Bounds) -> Indices:
    """The draw of least violation, and among those the one of most utility."""
    utility = relevance[draws] @ discounts(draws.shape[1])
    violation = bounds.violation(probabilities[draws]).round(6)
    return np.asarray(draws[np.lexsort((-utility, violation))[0]])
