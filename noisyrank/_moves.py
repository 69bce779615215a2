"""Local search: from the original ranking, make the best replacement or swap while one pays."""

import time
from dataclasses import dataclass, field

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._errors import SolverTimeout
from noisyrank._risk import Risk

_MOVES_PER_POSITION, _SPARE_MOVES = 4, 75
"""Effort is capped by a count, never by the clock, so that every replica gives the same list."""
_LEAST_GAIN = 1e-6
_THRIFT = 0.1
"""A move is judged by its gain over what it spends, plus this much of the budget that is left.
By gain alone, the first few moves would spend it all."""


@dataclass(frozen=True)
class Goal:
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


def improve(goal: Goal, deadline: float) -> Indices:
    """The original ranking is inside any budget, and so is every step from it."""
    positions = len(goal.rewards)
    barred = np.where(goal.held[:positions, None] | goal.held, -np.inf, 0)
    linear, state = np.stack([goal.rewards, goal.costs]), _State(np.arange(positions), 0, 0)

    def priced(top: Indices) -> Floats:
        changes = linear_changes(linear, top)
        changes[0] += barred - risk_changes(goal.risk, top)
        return changes

    for _ in range(min(_MOVES_PER_POSITION * positions, positions + _SPARE_MOVES)):
        if time.monotonic() > deadline:
            raise SolverTimeout("the search passed its time limit: allow more, or lower top_n")
        gains, spends = priced(state.top)
        after = _move(state, gains, gains, spends, goal.allowed)
        # Among coin flips, one sure member buys nothing until another balances it: try a pair.
        steadying = None if after else goal.risk.steadying(state.top, goal.held)
        if steadying is not None and (
            bold := _move(state, gains + steadying, gains, spends, goal.allowed)
        ):
            gains, spends = priced(bold.top)
            after = _move(bold, gains - (state.gained - bold.gained), gains, spends, goal.allowed)
        if after is None:
            break
        state = after
    return state.top


def _move(
    state: _State, appeal: Floats, gains: Floats, spends: Floats, allowed: float
) -> _State | None:
    """Make the affordable move that has the most appeal for what it spends, if any has some."""
    left = allowed - state.spent
    moves = np.flatnonzero((appeal > _LEAST_GAIN) & (spends <= left))
    if len(moves) == 0:
        return None
    outlay = np.maximum(spends.take(moves), 0) + (_THRIFT * min(left, 1) + 1e-12)
    move = place, item = divmod(int(moves[(appeal.take(moves) / outlay).argmax()]), gains.shape[1])
    top = np.where(state.top == item, state.top[place], state.top)
    top[place] = item
    return _State(top, state.gained + gains[move], state.spent + spends[move])


def risk_changes(risk: Risk, top: Indices) -> Floats:
    """What it does to the risk to put each item at each position, (n, m).

    An item from outside replaces the one that is there. One from the top n swaps with it.
    """
    slopes, ranked = risk.slopes(top), risk.loads[top].T
    own = slopes.diagonal(axis1=1, axis2=2)
    changes = own.T @ risk.loads.T - (own * ranked).sum(axis=0)[:, None]
    np.subtract(own[:, :, None].copy(), slopes, out=slopes)
    swaps = np.einsum("lij,lj->ij", slopes, ranked) - np.einsum("lij,li->ij", slopes, ranked)
    places = np.arange(len(top))
    changes[:, top] = np.where(places[:, None] < places, swaps, swaps.T)
    return np.asarray(changes)


def linear_changes(values: Floats, top: Indices) -> Floats:
    """The same for a sum of `values[..., position, item]`."""
    changes = values - values[..., np.arange(len(top)), top, None]
    inside = changes[..., top]
    changes[..., top] = inside + inside.swapaxes(-1, -2)
    return np.asarray(changes)
