"""The paper's algorithm: relax the bounds, solve the LP, round dependently."""

import numpy as np

from noisyrank._arrays import Indices, Mask, discounts
from noisyrank._bounds import Bounds, relax
from noisyrank._free import Free
from noisyrank._lp import FEASIBLE
from noisyrank._problem import Problem, tidied
from noisyrank._relevance import Worth, allowance, strictly_falling
from noisyrank._rounding import draw_rankings

RELAXED_BUDGET = 0.1
"""What a list that cannot meet its bounds may lose, unless the policy has a budget."""
_OVERFLOW = 2
"""The price of one item outside a bound, in spans of merit. A whole member is always worth it."""
_RATE = 0.04
"""The units of risk, in which prices are set, that one unit of merit is worth."""


def noise_resilient(problem: Problem) -> tuple[Indices, bool]:
    """Return the top n, and whether the bounds could be met."""
    probabilities = problem.groups.probabilities
    bounds = relax(problem.bounds, probabilities, problem.policy)
    if not problem.policy.prices:
        if bounds.violation(probabilities[: problem.positions]) == 0:
            return np.arange(problem.positions), True
        if not _hopeless(problem, bounds) and (top := _within(problem, bounds)) is not None:
            return top, True
    return _compromise(problem, bounds)


def _hopeless(problem: Problem, bounds: Bounds) -> bool:
    """Whether some attribute cannot fill the top n, even with each group's best candidates."""
    probabilities, depth = problem.groups.probabilities, bounds.weights.sum()
    best = np.sort(probabilities, axis=0)[: -problem.positions - 1 : -1]
    most = np.minimum(bounds.weights @ best, bounds.upper[-1])
    return any(
        most[block].sum() < depth * probabilities[:, block].sum(axis=1).min() - 1e-6
        for block in problem.groups.blocks
    )


def _within(problem: Problem, bounds: Bounds) -> Indices | None:
    """The paper's ranking, if there is one and the budget covers it."""
    probabilities, held = problem.groups.probabilities, problem.held()
    relevance, weights = strictly_falling(problem.gains), discounts(problem.positions)
    free = Free.of(held, problem.positions)
    utilities = np.outer(relevance, weights)
    if (
        fractions := free.solve_if_feasible(utilities, probabilities, bounds, problem.deadline)
    ) is None:
        return None
    draws = draw_rankings(fractions, problem.rng(), problem.policy.draws)
    if (budget := problem.policy.budget) is not None:
        original = problem.gains[: problem.positions] @ weights
        least = (1 - allowance(budget)) * original
        draws = draws[problem.gains[draws] @ weights >= least]
        if len(draws) == 0 or problem.gains @ fractions @ weights < least:
            return None
    violation = bounds.violation(probabilities[draws]).round(6)
    best = np.lexsort((-relevance[draws] @ weights, violation))[0]
    return tidied(draws[best], probabilities, held)


def _compromise(problem: Problem, bounds: Bounds) -> tuple[Indices, bool]:
    """The same LP with a floor under relevance, and with bounds that can be bought off."""
    policy, worth, weights = problem.policy, problem.worth, discounts(problem.positions)
    probabilities, original = problem.supply.probabilities, np.arange(problem.positions)
    eased = relax(problem.supply.eased(problem.bounds), probabilities, policy)
    if not policy.prices and eased.violation(probabilities[original]) == 0:
        return original, False

    allowed = allowance(RELAXED_BUDGET if policy.budget is None else policy.budget)
    utilities = np.outer(worth.merits, weights) + problem.earnings() / _RATE
    held, price = problem.held(unknown=bool(policy.prices)), _OVERFLOW * worth.span
    stakes = np.outer(worth.stakes, weights)
    fractions = Free.of(held, problem.positions).solve_softly(
        utilities, probabilities, eased, price, stakes, allowed + 1e-8, problem.deadline
    )
    draws = draw_rankings(fractions, problem.rng(), policy.draws)
    if (over := worth.loss(draws) > allowed).any():  # The floor holds only on average.
        settled = _settled(np.unique(draws[over], axis=0), held, worth, allowed)
        draws = np.vstack([draws[~over], settled, original])
    value = utilities[draws, original].sum(axis=1) - price * eased.violation(probabilities[draws])
    top = draws[value.argmax()]
    met = bool(policy.prices) and bounds.violation(fractions.T @ probabilities) <= FEASIBLE
    return top if policy.prices else tidied(top, probabilities, held), bool(met)


def _settled(rankings: Indices, held: Mask, worth: Worth, allowed: float) -> Indices:
    """Let each ranking's promoted items sink, a place at a time, until it is within the budget."""
    positions = rankings.shape[1]
    free = np.flatnonzero(~held[:positions])
    # Behind each come the items that it left out, to rise as the promoted ones sink.
    queues = np.full((len(rankings), 2 * len(free)), len(held))
    for queue, row in zip(queues, rankings[:, free].tolist(), strict=True):
        items = row + sorted(set(free.tolist()).difference(row))
        queue[: len(items)] = items
    for turn in range(2 * len(free)):
        over = np.flatnonzero(worth.loss(rankings) > allowed)
        if len(over) == 0:
            break
        span = slice(turn % 2, queues.shape[1] - turn % 2)
        pairs = queues[over, span]
        queues[over, span] = np.sort(pairs.reshape(len(over), len(free) - turn % 2, 2)).reshape(
            pairs.shape
        )
        rankings[:, free] = queues[:, : len(free)]
    return rankings[worth.loss(rankings) <= allowed]
