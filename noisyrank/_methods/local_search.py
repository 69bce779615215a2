"""Local search: from the original ranking, make the best replacement or swap until none helps."""

import time
from dataclasses import dataclass, field

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._errors import SolverTimeout
from noisyrank._methods.risk import Risk

_MOVES_PER_POSITION, _SPARE_MOVES = 4, 75
"""Effort is capped by a count, never by the clock, so that every replica gives the same list."""
_LEAST_GAIN = 1e-6
_COST_OFFSET = 0.1
"""Moves are compared by gain ÷ (cost + this share of the remaining budget). If they were compared
by gain alone, the first few would use up the whole budget."""


@dataclass(frozen=True)
class Objective:
    """Minimise risk − Σ `rewards`, while Σ `costs` rises by at most `allowed`."""

    risk: Risk
    rewards: Floats = field(repr=False)
    """For each item at each position, (n, m)."""
    costs: Floats = field(repr=False)
    """(n, m)."""
    allowed: float
    held: Mask = field(repr=False)
    """Items that must not move, (m,)."""


@dataclass(frozen=True)
class _State:
    """A ranking, and how it differs from the original."""

    top: Indices
    gained: float
    spent: float


def local_search(goal: Objective, deadline: float) -> Indices:
    """Return the top n. The original ranking is inside any budget, and no move leaves it."""
    positions = len(goal.rewards)
    forbidden = np.where(goal.held[:positions, None] | goal.held, -np.inf, 0)
    linear, state = np.stack([goal.rewards, goal.costs]), _State(np.arange(positions), 0, 0)

    def priced(top: Indices) -> Floats:
        changes = linear_changes(linear, top)
        changes[0] += forbidden - risk_changes(goal.risk, top)
        return changes

    for _ in range(min(_MOVES_PER_POSITION * positions, positions + _SPARE_MOVES)):
        if time.monotonic() > deadline:
            raise SolverTimeout("the search passed its time limit: allow more, or lower top_n")
        gains, spends = priced(state.top)
        after = _move(state, gains, gains, spends, goal.allowed)
        # Among coin flips, one sure member helps only if a second balances it, so try two moves.
        variance_gains = None if after else goal.risk.variance_gains(state.top, goal.held)
        if variance_gains is not None and (
            first_move := _move(state, gains + variance_gains, gains, spends, goal.allowed)
        ):
            gains, spends = priced(first_move.top)
            after = _move(
                first_move, gains - (state.gained - first_move.gained), gains, spends, goal.allowed
            )
        if after is None:
            break
        state = after
    return state.top


def _move(
    state: _State, benefits: Floats, gains: Floats, spends: Floats, allowed: float
) -> _State | None:
    """Make the affordable move with the best ratio of benefit to cost, if any has a benefit."""
    left = allowed - state.spent
    moves = np.flatnonzero((benefits > _LEAST_GAIN) & (spends <= left))
    if len(moves) == 0:
        return None
    cost = np.maximum(spends.take(moves), 0) + (_COST_OFFSET * min(left, 1) + 1e-12)
    move = place, item = divmod(int(moves[(benefits.take(moves) / cost).argmax()]), gains.shape[1])
    top = np.where(state.top == item, state.top[place], state.top)
    top[place] = item
    return _State(top, state.gained + gains[move], state.spent + spends[move])


def risk_changes(risk: Risk, top: Indices) -> Floats:
    """The change in risk from putting each item at each position, (n, m).

    An item from outside replaces the one that is there. One from the top n swaps with it.
    """
    slopes, ranked = risk.slopes(top), risk.memberships[top].T
    own = slopes.diagonal(axis1=1, axis2=2)
    changes = own.T @ risk.memberships.T - (own * ranked).sum(axis=0)[:, None]
    np.subtract(own[:, :, None].copy(), slopes, out=slopes)
    swaps = np.einsum("lij,lj->ij", slopes, ranked) - np.einsum("lij,li->ij", slopes, ranked)
    places = np.arange(len(top))
    changes[:, top] = np.where(places[:, None] < places, swaps, swaps.T)
    return np.asarray(changes)


def linear_changes(values: Floats, top: Indices) -> Floats:
    """The change in a sum of `values[..., position, item]` from each of the same moves."""
    changes = values - values[..., np.arange(len(top)), top, None]
    inside = changes[..., top]
    changes[..., top] = inside + inside.swapaxes(-1, -2)
    return np.asarray(changes)
