"""Local search: from the original ranking, make the best replacement or swap until none helps."""

import functools
import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask, discounts
from noisyrank._errors import SolverTimeout
from noisyrank._methods.risk import Risk
from noisyrank._problem import Caps

_STEPS_PER_POSITION, _MOST_STEPS = 4, 100
"""Effort is capped by a count, never by the clock, so that every replica gives the same list."""
_LEAST_GAIN = 1e-6
_COST_OFFSET = 0.1
"""Moves are compared by gain ÷ (cost + this share of the remaining budget). If they were compared
by gain alone, the first few would use up the whole budget."""
_LONG = 50
"""In a longer list, a step makes several moves."""
_NEARLY_AS_GOOD, _NEARLY_FREE = 0.5, 0.05
"""Beside the best move go those with this much of its ratio, and those that cost only this much
of the remaining budget for each position."""
_LAST_STEPS, _LAST_SHARE = 5, 0.004
"""A long list is finished when so many steps add only this share to what has been gained."""

_Move = tuple[int, int]
"""Two places whose items change over. The first is in the top n, and the second is further down."""


@dataclass(frozen=True)
class Objective:
    """Minimise risk − Σ `rewards`, while losing at most `allowed` of the DCG of `gains`."""

    risk: Risk
    rewards: Floats = field(repr=False)
    """For each item at each position, (n, m)."""
    gains: Floats = field(repr=False)
    """(m,)."""
    allowed: float
    held: Mask = field(repr=False)
    """Items that must not move, (m,)."""
    caps: Caps | None = None


def local_search(goal: Objective, deadline: float) -> Indices:
    """Return the top n. The original ranking is inside any budget, and no move leaves it."""
    order = Order(goal)
    positions = len(goal.rewards)
    progress = deque([0.0], _LAST_STEPS)
    for _ in range(min(_STEPS_PER_POSITION * positions, _MOST_STEPS)):
        if time.monotonic() > deadline:
            raise SolverTimeout("the search passed its time limit: allow more, or lower top_n")
        benefits, costs = order.price_moves()
        moves = order.best_moves(benefits, costs)
        for move in moves:
            order.swap_if_affordable(move, benefits, costs)
        if not (moves or _make_two_moves(order, benefits, costs)):
            break
        if positions > _LONG and order.gained < progress[0] * (1 + _LAST_SHARE):
            break
        progress.append(order.gained)
    return np.array(order.items[:positions])


def _make_two_moves(order: "Order", benefits: Floats, costs: Floats) -> bool:
    """Among coin flips, one sure member helps only if a second balances it."""
    hoped = order.variance_gains()
    if hoped is None or not (moves := order.best_moves(benefits + hoped, costs)):
        return False
    first = moves[0]
    order.swap_if_affordable(first, benefits, costs)
    then, then_costs = order.price_moves()
    if moves := order.best_moves(then + benefits[first], then_costs):
        order.swap_if_affordable(moves[0], then, then_costs)
    else:
        order.swap(first)
    return bool(moves)


class Order:
    """All the items, in the order reached so far. A move swaps two, and so may replace one."""

    def __init__(self, goal: Objective) -> None:
        self._risk, self._left, self._caps = goal.risk, goal.allowed, goal.caps
        self.gained = 0.0
        self._positions = positions = len(goal.rewards)
        self.items = list(range(len(goal.gains)))
        # One table, with a column for each place, so that a move is one swap.
        self._table = np.concatenate([goal.rewards, goal.risk.memberships.T, goal.gains[None]])
        self._rewards, self._memberships = self._table[:positions], self._table[positions:-1]
        self._gains = self._table[-1]
        self._may_move = ~goal.held[:positions]
        self._discount_gaps, is_below = _layout(positions, len(self.items))
        self._forbidden = np.where(is_below & self._may_move[:, None] & ~goal.held, 0, -np.inf)

    def price_moves(self) -> tuple[Floats, Floats]:
        """What swapping each place of the top n with each other gains and costs, both (n, m)."""
        top = slice(self._positions)
        ranked = self._memberships[:, top]
        slopes = self._risk.slopes(ranked.T)
        own = slopes.diagonal(axis1=1, axis2=2)
        values = self._rewards - own.T.dot(self._memberships)
        benefits = values - values.diagonal()[:, None]
        # A swap is two replacements, which cancel out below the lower one.
        swaps = benefits[:, top]
        swaps += swaps.T.copy()
        differences = ranked[:, None, :] - ranked[:, :, None]
        swaps += np.einsum("lij,lij->ij", slopes - own[:, None, :], differences)
        benefits += self._forbidden
        if self._caps:
            ranked_items, others = np.split(np.array(self.items), [self._positions])
            benefits[:, self._positions :][~self._caps.replacements(ranked_items, others)] = -np.inf
        costs = self._gains[top, None] - self._gains
        costs *= self._discount_gaps
        return benefits, costs

    def variance_gains(self) -> Floats | None:
        return self._risk.variance_gains(self._memberships.T, self._may_move)

    def best_moves(self, benefits: Floats, costs: Floats) -> list[_Move]:
        """The affordable move with the best ratio of benefit to cost, if any has a benefit."""
        cells = ((benefits > _LEAST_GAIN) & (costs <= self._left)).ravel().nonzero()[0]
        if len(cells) == 0:
            return []
        offset = _COST_OFFSET * min(self._left, 1) + 1e-12
        ratios = benefits.take(cells) / (np.maximum(costs.take(cells), 0) + offset)
        if self._positions <= _LONG:
            return [divmod(int(cells[ratios.argmax()]), len(self.items))]
        good = ratios >= _NEARLY_AS_GOOD * ratios.max()
        good |= costs.take(cells) <= _NEARLY_FREE * self._left / self._positions
        uppers, lowers = np.divmod(cells[good], len(self.items))
        return _independent(uppers, lowers, ratios[good])

    def swap_if_affordable(self, move: _Move, benefits: Floats, costs: Floats) -> None:
        if (cost := costs.item(move)) <= self._left:
            self._left -= cost
            self.gained += benefits.item(move)
            self.swap(move)

    def swap(self, move: _Move) -> None:
        upper, lower = move
        kept = self._table[:, upper].copy()
        self._table[:, upper] = self._table[:, lower]
        self._table[:, lower] = kept
        self.items[upper], self.items[lower] = self.items[lower], self.items[upper]


def _independent(uppers: Indices, lowers: Indices, ratios: Floats) -> list[_Move]:
    """The best move, and then each next best that lies wholly above or below those before it.

    A swap changes only the prefixes between its two places, so the benefits of these add up.
    """
    moves = []
    while len(ratios):
        best = ratios.argmax()
        upper, lower = int(uppers[best]), int(lowers[best])
        moves.append((upper, lower))
        apart = (lowers < upper) | (uppers > lower)
        uppers, lowers, ratios = uppers[apart], lowers[apart], ratios[apart]
    return moves


@functools.lru_cache(8)
def _layout(positions: int, items: int) -> tuple[Floats, Mask]:
    """For two places, (n, m): how much more the first counts, and whether the second is below."""
    weights = np.zeros(items)
    weights[:positions] = discounts(positions)
    gaps = weights[:positions, None] - weights
    return gaps, gaps > 0
