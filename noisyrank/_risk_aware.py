"""The risk-aware method: the least risk that a budget of relevance can buy.

The paper bounds expected counts only, so two coin flips count the same as one sure member of each
group. A count's variance is linear in the ranking too, so the same LP can put a price on it.
"""

from dataclasses import dataclass

import numpy as np

from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._bounds import relax
from noisyrank._problem import Problem
from noisyrank._risk import Risk, from_here_on
from noisyrank._rounding import draw_rankings
from noisyrank._simplex import Cost, Floor, RankingLP

_LEAST_RATE = 0.02
"""Risk that a unit of NDCG must buy. Without it, the budget would go on gains too small to see."""
_VISIBLE = 1e-4
_RATES = np.geomspace(_LEAST_RATE, 20, 8)[:, None]
_KNOTS = np.array([-2.5, -1.2, -0.45, 0, 0.45, 1.2, 2.5])[:, None, None]
_PIVOTS_PER_POSITION = 6  # The LP is only a model of the risk. Polishing is the cheaper finish.
_SCALE = 100  # Brings the LP's costs near 1, where HiGHS's tolerances are meant for.


@dataclass(frozen=True)
class _Goal:
    risk: Risk
    worth: Floats
    """What each item at each position adds to NDCG, (m, n)."""
    least: float
    """The NDCG that must be kept."""

    def ndcg(self, rankings: Indices) -> Floats:
        return np.asarray(self.worth[rankings, np.arange(rankings.shape[-1])].sum(axis=-1))

    def best(self, rankings: Indices) -> Indices:
        """The first of the least costly. The first must be inside the budget."""
        ndcg = self.ndcg(rankings)
        cost = (self.risk(rankings) - _LEAST_RATE * ndcg).round(9)
        cost[1:][ndcg[1:] < self.least] = np.inf
        return np.asarray(rankings[cost.argmin()])


def risk_aware(problem: Problem) -> tuple[Indices, bool]:
    """Return the top n, and whether it meets the bounds."""
    original, probabilities = np.arange(problem.positions), problem.groups.probabilities
    if _surely_fair(problem, probabilities[original]):
        return original, True

    worth = np.outer(problem.gains, discounts(problem.positions))
    risk = Risk.of(problem.groups, problem.bounds.weights)
    goal = _Goal(risk, worth / worth.trace(), 1 - problem.policy.max_relevance_loss - 1e-14)
    # The original order is always inside the budget, which makes the budget a promise.
    starts = np.vstack([original, _greedy(goal)])
    estimate = goal.best(starts)
    fractions = _solve(goal, starts, estimate, problem.deadline)
    draws = draw_rankings(fractions, problem.rng(), problem.policy.draws)
    top = problem.tidied(_polish(goal, goal.best(np.vstack([estimate, draws]))))
    return top, problem.nearly_meets(top)


def _surely_fair(problem: Problem, ranked: Floats) -> bool:
    """Whether the bounds hold, and would to the nearest item at one standard deviation."""
    bounds, depths = problem.bounds, np.cumsum(problem.bounds.weights)[:, None]
    if relax(bounds, problem.groups.probabilities, problem.policy).violation(ranked) > 0:
        return False
    doubt = np.sqrt(bounds.counts(ranked * (1 - ranked) * bounds.weights[:, None])) - 0.5
    high, low = (np.clip(bounds.counts(ranked) + sign * doubt, 0, depths) for sign in (1, -1))
    return bool(((high <= bounds.upper) & (low >= bounds.lower)).all() or (doubt <= 0).all())


def _greedy(goal: _Goal) -> Indices:
    """One greedy ranking for each of several rates of exchange between risk and NDCG."""
    risk, lanes = goal.risk, np.arange(len(_RATES))
    counted = risk.blocks.sum(axis=1)
    features = np.column_stack([risk.loads, (risk.loads**2 + risk.spreads) @ counted]).T
    stakes = from_here_on(risk.depths)[:, 0] / np.sqrt(risk.due.sum(axis=1) + 1) / 2
    counts, used = np.zeros((len(lanes), len(counted))), np.zeros((len(lanes), len(goal.worth)))
    prices, chosen = np.empty((len(lanes), len(features))), []
    for due, weight, stake, worth in zip(risk.due, risk.weights, stakes, goal.worth.T, strict=True):
        prices[:, :-1], prices[:, -1] = (counts - due) * (2 * counted), weight
        items = ((prices * (stake * weight)) @ features - _RATES * worth + used).argmin(axis=1)
        used[lanes, items] = np.inf
        counts += weight * risk.loads[items]
        chosen.append(items)
    return np.array(chosen).T


def _solve(goal: _Goal, starts: Indices, estimate: Indices, deadline: float) -> Floats:
    """Minimise the risk's tangent at `estimate`, with each d² cut into linear pieces."""
    risk = goal.risk
    misses, prices = risk.tangent(estimate)
    spread = risk.spreads @ (from_here_on(prices) * risk.weights[:, None] ** 2).T
    edges = _KNOTS * np.maximum(np.abs(misses).max(axis=1, keepdims=True), 0.6)
    cost = Cost(risk.due + edges[1:-1], _SCALE * prices * (edges[1:] + edges[:-1]))
    utilities = _SCALE * (_LEAST_RATE * goal.worth - spread)
    floor = Floor(goal.worth, goal.least - 1e-6)  # Some room, or a budget of 0 is one point.
    program = RankingLP(utilities, risk.loads, risk.weights, cost, deadline, floor)
    wanted = np.zeros(goal.worth.shape[::-1], dtype=bool)
    wanted[np.arange(starts.shape[1]), starts] = True
    program.start(estimate, wanted)
    return program.solve(_PIVOTS_PER_POSITION * len(estimate), _SCALE * _VISIBLE)


def _polish(goal: _Goal, top: Indices) -> Indices:
    """Make the best replacement or swap, up to n times. Rounding leaves some budget unspent."""
    risk, top, places = goal.risk, top.copy(), np.arange(len(top))
    features = np.hstack([risk.loads, risk.loads**2 + risk.spreads]).T
    weights, later = risk.weights[:, None], np.maximum.outer(places, places)
    for _ in places:
        misses, prices = risk.tangent(top)
        pull, stiffness, held = from_here_on(prices * misses), from_here_on(prices), risk.loads[top]
        # What it does to the tangent, and to NDCG, to put item i at position j: (n, m).
        linear = 2 * weights * (pull - weights * stiffness * held)
        change = np.hstack([linear, weights**2 * stiffness]) @ features
        change -= change[places, top][:, None]
        gain = goal.worth.T - goal.worth[top, places][:, None]
        # A swap is two replacements, which undo each other from the later position on.
        undone = ((held[:, None] - held) ** 2 * stiffness[later]).sum(axis=2) * weights * weights.T
        change[:, top] += change[:, top].T - 2 * undone
        gain[:, top] += gain[:, top].T
        change -= _LEAST_RATE * gain
        change[gain < goal.least - goal.ndcg(top)] = 0
        place, item = divmod(int(change.argmin()), change.shape[1])
        if change[place, item] > -_VISIBLE / 10:
            break
        top[top == item], top[place] = top[place], item
    return top
