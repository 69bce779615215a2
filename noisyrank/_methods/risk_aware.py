"""The risk-aware method: minimise the expected miss of the targets, within a relevance budget.

The paper bounds expected counts only, so two coin flips count the same as one sure member of each
group. This minimises how far the true counts are expected to miss. What they must hit is the band
from ⌊share × k⌋ to ⌈share × k⌉. No list holds 0.3 of a person, so the list nearest to the point
share × k never has a small group in it, and over many searches that group would vanish.
"""

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._methods.local_search import Objective, local_search
from noisyrank._methods.risk import Risk
from noisyrank._problem import EPSILON, Bounds, Problem, allowance, relax

_RATE = 0.2
"""How much risk must fall to justify losing the window's whole spread of relevance, at a budget
of 5%. The rate falls in proportion for larger budgets, so that they are used."""


def risk_aware(problem: Problem) -> tuple[Indices, bool]:
    """Return the top n, and whether it meets the bounds."""
    original, policy = np.arange(problem.positions), problem.policy
    priced = problem.prices is not None
    if not priced and _surely_fair(problem, problem.groups.probabilities[original]):
        return original, True

    probabilities, weights = problem.supply.probabilities, discounts(problem.positions)
    risk = Risk.of(probabilities, problem.groups.blocks, _band(problem))
    rate = _RATE * 0.05 / max(policy.max_relevance_loss, 0.05)
    rewards = np.outer(rate * weights / weights.sum(), problem.relevance.scaled_utilities)
    rewards += problem.price_rewards().T if priced else _incumbency_bonus(problem)
    # No band can be missed at depth 1, so only prices are a reason to move the first hit. Under
    # the prior an unknown document looks like a coin flip, and risk alone would remove them all.
    held = problem.held(unknown=True, first=not priced)
    costs = np.outer(-weights, problem.relevance.normalized_gains)
    goal = Objective(risk, rewards, costs, allowance(policy.max_relevance_loss), held)
    top = local_search(goal, problem.deadline)
    return top, problem.nearly_meets(top)


def _band(problem: Problem) -> Bounds:
    due = np.arange(1, problem.positions + 1)[:, None] * problem.groups.shares
    band = Bounds(np.ceil(due - EPSILON), np.floor(due + EPSILON), np.ones(len(due)))
    return problem.supply.attainable(band.one_sided(problem.policy))


def _incumbency_bonus(problem: Problem) -> Floats:
    """A reward for leaving the members of very small groups where the engine put them, (n, m).

    A group that is owed less than one place has a band that starts at 0, so it would be the first
    to make room for others. Pushing a member out of a prefix counts as missing what it was owed.
    """
    shares, places = problem.groups.shares, np.arange(problem.positions)
    owed = problem.supply.probabilities[places] @ (shares * (shares * len(places) < 1 - EPSILON))
    depths = discounts(len(places)) * (places + 1)
    below = depths[::-1].cumsum()[::-1] / depths.sum() / len(problem.groups.blocks)
    bonus = np.zeros((len(places), len(problem.gains)))
    bonus[:, places] = below[np.maximum.outer(places, places)] * owed
    return bonus


def _surely_fair(problem: Problem, ranked: Floats) -> bool:
    """Whether the bounds hold, and would to the nearest item at one standard deviation."""
    bounds, depths = problem.bounds, np.cumsum(problem.bounds.weights)[:, None]
    if relax(bounds, problem.groups.probabilities, problem.policy).violation(ranked) > 0:
        return False
    deviation = np.sqrt(bounds.counts(ranked * (1 - ranked) * bounds.weights[:, None])) - 0.5
    high, low = (np.clip(bounds.counts(ranked) + sign * deviation, 0, depths) for sign in (1, -1))
    return bool(((high <= bounds.upper) & (low >= bounds.lower)).all() or (deviation <= 0).all())
