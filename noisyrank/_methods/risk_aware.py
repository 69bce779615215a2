"""The risk-aware method: minimise the expected miss of the targets, within a relevance budget.

The paper bounds expected counts only, so two coin flips count the same as one sure member of each
group. This minimises how far the true counts are expected to miss. What they must hit is the band
from ⌊share × k⌋ to ⌈share × k⌉. No list holds 0.3 of a person, so the list nearest to the point
share × k never has a small group in it, and over many searches that group would vanish.
"""

import numpy as np

from noisyrank._arrays import Floats, Indices, discount_shares, discounts
from noisyrank._memo import remembered
from noisyrank._methods.local_search import Objective, local_search
from noisyrank._methods.risk import Risk
from noisyrank._policy import Policy
from noisyrank._problem import EPSILON, Bounds, Problem, allowance, relax

_RATE = 0.2
"""How much risk must fall to justify losing the window's whole spread of relevance, at a budget
of 5%. The rate falls in proportion for larger budgets, so that they are used."""


def risk_aware(problem: Problem) -> tuple[Indices, bool]:
    """Return the top n, and whether it meets the bounds."""
    original, policy = np.arange(problem.positions), problem.policy
    prices, relevance = problem.prices, problem.relevance
    if prices is None and _surely_fair(problem):
        return original, True

    rate = _RATE * 0.05 / max(policy.max_relevance_loss, 0.05)
    rewards = rate * discount_shares(problem.positions)[:, None] * relevance.scaled_utilities
    if prices is None:
        rewards[:, : problem.positions] += _incumbency_bonus(problem)
    else:
        rewards += problem.price_rewards(prices)
    # No band can be missed at depth 1, so only prices are a reason to move the first hit. Under
    # the prior an unknown document looks like a coin flip, and risk alone would remove them all.
    held = problem.held(unknown=True, first=prices is None)
    allowed = allowance(policy.max_relevance_loss)
    gains = relevance.normalized_gains
    goal = Objective(risk_of(problem), rewards, gains, allowed, held, problem.caps)
    top = local_search(goal, problem.deadline)
    return top, bool(problem.nearly_meets(top))


def risk_of(problem: Problem) -> Risk:
    band = _band(problem.groups.shares, problem.positions, problem.policy)
    supply = problem.supply
    return Risk.of(supply.probabilities, problem.groups.blocks, supply.attainable(band))


@remembered
def _band(shares: Floats, positions: int, policy: Policy) -> Bounds:
    due = np.arange(1, positions + 1)[:, None] * shares
    band = Bounds(np.ceil(due - EPSILON), np.floor(due + EPSILON), np.ones(positions))
    return band.one_sided(policy)


def _incumbency_bonus(problem: Problem) -> Floats:
    """A reward for leaving the members of very small groups where the engine put them, (n, n).

    A group that is owed less than one place has a band that starts at 0, so it would be the first
    to make room for others. Pushing a member out of a prefix counts as missing what it was owed.
    """
    groups, positions = problem.groups, problem.positions
    small_shares, kept = _incumbency(groups.shares, positions, len(groups.blocks))
    return np.asarray(kept * problem.supply.probabilities[:positions].dot(small_shares))


@remembered
def _incumbency(shares: Floats, positions: int, blocks: int) -> tuple[Floats, Floats]:
    """The very small groups' shares, and the weight of the prefixes that hold two places."""
    places = np.arange(positions)
    depths = discounts(positions) * (places + 1)
    below = depths[::-1].cumsum()[::-1] / depths.sum() / blocks
    return shares * (shares * positions < 1 - EPSILON), below[np.maximum.outer(places, places)]


def _surely_fair(problem: Problem) -> bool:
    """Whether the bounds hold, and would to the nearest item at one standard deviation."""
    bounds, probabilities = problem.bounds, problem.groups.probabilities
    ranked = probabilities[: problem.positions]
    if relax(bounds, probabilities, problem.policy).violation(ranked) > 0:
        return False
    depths = np.cumsum(bounds.weights)[:, None]
    deviation = np.sqrt(bounds.counts(ranked * (1 - ranked) * bounds.weights[:, None])) - 0.5
    high, low = (np.clip(bounds.counts(ranked) + sign * deviation, 0, depths) for sign in (1, -1))
    return bool(((high <= bounds.upper) & (low >= bounds.lower)).all() or (deviation <= 0).all())
