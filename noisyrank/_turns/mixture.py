"""The LP whose solution is a query's turns, as one fractional ranking.

It is the paper's LP with soft bounds and a floor on relevance. It also pays for the expected
squared miss of the targets, in straight pieces.
"""

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask, discounts
from noisyrank._lp import Costs, solve_penalized
from noisyrank._methods import limits
from noisyrank._problem import Problem, relax
from noisyrank._turns.targets import Targets

_PRICE = 300.0
"""What a squared miss of 1 costs, in units of the window's spread of relevance."""
_MISSES = np.array([-np.inf, -0.1, 0, 0.1, np.inf])
_MISS_SLOPES = np.array([-0.4, -0.15, 0.15, 0.4])
"""The square of a miss, as pieces between those points. Even a small one is worth mending."""
_FIRST_PLACES = np.array([-np.inf, 0.04, 0.12, 0.35, np.inf])
_FIRST_PLACE_SLOPES = np.array([0, 0.16, 0.47, 1.35])
"""The square of one item's share of first place."""
_EXPOSURE_BETS, _FIRST_PLACE_BETS = 0.5, 0.2
"""How much an item's variance counts, against a miss of the expected shares."""
_VARIETY = 0.25
"""First place is spread a little even among sure items. Sixteen turns can give a group of 3% its
share only if the draws offer somebody who is half likely to be a member."""
_CONTENDERS = 6
_LIKELY, _SURE = 0.3, 0.8
_BUDGET_USED = 0.95
"""The mixture spends this much of the budget, so that enough of its draws are inside it."""
_ROUNDS = 4


def solve_mixture(problem: Problem, targets: Targets, held: Mask, allowed: float) -> Floats:
    """Return R, (m, n). It has no promotion that alone would lose more DCG than is `allowed`."""
    supply, relevance, positions = problem.supply, problem.relevance, problem.positions
    utilities = discounts(positions)[:, None] * relevance.scaled_utilities
    bets = problem.attention[:, None] ** 2 * targets.variances
    utilities -= _PRICE * _EXPOSURE_BETS * bets
    utilities[_promotion_losses(relevance.normalized_gains, positions) > allowed] = -np.inf
    may_be_first = _contenders(supply.probabilities, (utilities[0] > -np.inf) & ~held)
    utilities[0, ~may_be_first] = -np.inf
    totals = [
        *limits(problem, _BUDGET_USED * allowed),
        _misses(targets),
        _first_place_bets(targets, may_be_first.nonzero()[0]),
    ]
    return solve_penalized(
        utilities,
        supply.probabilities,
        relax(supply.attainable(problem.bounds), supply.probabilities, problem.policy),
        relevance.span,
        totals,
        held.nonzero()[0],
        problem.deadline,
        _ROUNDS,
    )


def _promotion_losses(gains: Floats, positions: int) -> Floats:
    """The DCG lost by moving one item up to a position, and those in between down one, (n, m)."""
    weights = discounts(positions)
    pushed_down = np.zeros(len(gains))
    pushed_down[1:positions] = weights[1:] * (gains[: positions - 1] - gains[1:positions])
    regained = pushed_down.cumsum()
    replaced = weights[:, None] * (gains[:positions, None] - gains)
    return np.asarray(np.triu(replaced - (regained - regained[:positions, None]), 1))


def _contenders(probabilities: Floats, eligible: Mask) -> Mask:
    """Who may be first: the first hit, and each group's best few likely members and sure ones."""
    members = np.concatenate([probabilities > _LIKELY, probabilities > _SURE], axis=1)
    members &= eligible[:, None]
    contenders = np.asarray((members & (members.cumsum(axis=0) <= _CONTENDERS)).any(axis=1))
    contenders[0] = True
    return contenders


def _misses(targets: Targets) -> tuple[Floats, Costs]:
    importance = np.where(_MISS_SLOPES < 0, targets.if_under[:, None], targets.if_over[:, None])
    slopes = _PRICE * importance * _MISS_SLOPES
    return targets.loads, Costs.of_totals(targets.weights, targets.due[:, None] + _MISSES, slopes)


def _first_place_bets(targets: Targets, contenders: Indices) -> tuple[Floats, Costs]:
    """Spread first place among the contenders, the more so the more doubtful they are."""
    count = len(contenders)
    loads = np.zeros((len(targets.loads), count))
    loads[contenders, np.arange(count)] = 1
    weights = np.eye(len(targets.weights), 1).repeat(count, axis=1)
    spread = _FIRST_PLACE_BETS * targets.variances[contenders, None]
    spread += _VARIETY * targets.is_contested
    edges = _FIRST_PLACES[None].repeat(count, axis=0)
    return loads, Costs.of_totals(weights, edges, _PRICE * spread * _FIRST_PLACE_SLOPES)
