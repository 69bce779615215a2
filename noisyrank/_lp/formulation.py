"""The Noise-Resilient LP (Mehrotra and Vishnoi, 2022, section 4).

Apart from `solve_lp`, these take W by position, (n, m), with items by falling relevance. `held`
lists the items that keep their places: one of the top n stays there, and one below stays out.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices, finite_array, probability_array
from noisyrank._errors import InputError
from noisyrank._lp.column_generation import MasterProblem
from noisyrank._lp.costs import Costs
from noisyrank._lp.prefix_costs import prefix_costs
from noisyrank._lp.warm_start import initial_columns
from noisyrank._problem import Bounds, Caps

# The penalty for one expected item outside a bound, with utilities scaled to [0, 1]. The low one is
# better conditioned and nearly always enough. A feasible LP would pay the high one only if groups'
# probabilities differed by less than about a millionth.
_PENALTIES = (2, 1e6)
FEASIBLE = 1e-7
_LONG, _ROUNDS_IF_LONG = 50, 2
"""Past this many positions, later rounds take most of the time to gain almost nothing."""
_NONE_HELD = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Solution:
    """An optimal fractional ranking."""

    fractions: Floats = field(repr=False)
    """How much of each item is at each position, (m, n)."""
    utility: float
    """Σ utilities × fractions."""
    violation: float
    """Expected items outside the bounds, over all prefixes and groups. 0 if they can be met."""


def solve_lp(
    utilities: ArrayLike,
    probabilities: ArrayLike,
    upper: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    position_weights: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Find the fractional ranking R of most utility whose expected prefix counts are in bounds.

        maximise   Σ utilities[i, j] R[i, j]
        such that  lower[k, l] ≤ Σ_{j ≤ k} Σ_i position_weights[j] probabilities[i, l] R[i, j]
                               ≤ upper[k, l]

    `utilities` is (m, n), `probabilities` (m, p), and the bounds (n, p). Where the bounds cannot
    be met, the result is the one of most utility among those of least total violation.
    Safe to call from several threads. After `time_limit` seconds it raises `SolverTimeout`.
    """
    values = finite_array(utilities, "utilities", ("items", "positions"))
    memberships = probability_array(probabilities)
    (items, positions), groups = values.shape, memberships.shape[1]
    if not 0 < positions <= items or len(memberships) != items or groups == 0:
        raise InputError(
            f"utilities has shape {values.shape} and probabilities {memberships.shape}, "
            "but they must be (m, n) and (m, p) with m ≥ n ≥ 1 and p ≥ 1"
        )
    shape = {"positions": positions, "groups": groups}
    weights = np.ones(positions) if position_weights is None else position_weights
    bounds = Bounds(
        _shaped(upper, "upper", **shape),
        np.zeros((positions, groups)) if lower is None else _shaped(lower, "lower", **shape),
        _shaped(weights, "position_weights", positions=positions),
    )
    if (bounds.lower > bounds.upper).any() or (bounds.weights < 0).any():
        raise InputError("upper must be at least lower (0 by default), and weights at least 0")
    fractions = solve(values.T, memberships, bounds, _NONE_HELD, deadline_after(time_limit))
    violation = float(bounds.violation(fractions.T @ memberships))
    utility = float(np.vdot(values, fractions))
    return Solution(np.ascontiguousarray(fractions), utility, violation * (violation > FEASIBLE))


def deadline_after(seconds: float | None) -> float:
    """The `time.monotonic` at which a time limit that starts now runs out."""
    return math.inf if seconds is None else time.monotonic() + seconds


def solve(
    utilities: Floats, probabilities: Floats, bounds: Bounds, held: Indices, deadline: float
) -> Floats:
    """The optimal fractional ranking, or the best of those that break the bounds least."""
    fractions, feasible = _optimum(utilities, probabilities, bounds, held, deadline)
    if feasible:
        return fractions
    # Violation is summed over every bound, implied ones too.
    return _optimum(utilities, probabilities, bounds, held, deadline, every_depth=True)[0]


def solve_if_feasible(
    utilities: Floats,
    probabilities: Floats,
    bounds: Bounds,
    held: Indices,
    deadline: float,
    caps: Caps | None = None,
) -> Floats | None:
    """The optimal fractional ranking, or one near it if it is long. None if there is none."""
    rounds = _rounds_for(len(utilities))
    fractions, feasible = _optimum(
        utilities, probabilities, bounds, held, deadline, caps=caps, rounds=rounds
    )
    return fractions if feasible else None


def _optimum(
    utilities: Floats,
    probabilities: Floats,
    bounds: Bounds,
    held: Indices,
    deadline: float,
    *,
    caps: Caps | None = None,
    every_depth: bool = False,
    rounds: int | None = None,
) -> tuple[Floats, bool]:
    scaled = np.subtract(utilities, utilities.min(), order="C")
    span = scaled.max() or 1
    scale = objective_scale(scaled[0] / span)
    scaled *= scale / span
    hold(scaled, held)
    loads, costs = prefix_costs(probabilities, bounds, every_depth=every_depth)
    if caps:
        members, excess = cap_costs(caps, len(utilities), 1)
        loads, costs = np.concatenate([loads, members], axis=1), Costs.joined([costs, excess])

    def is_feasible(fractions: Floats) -> bool:
        over_caps = caps.excess(fractions) if caps else 0
        return bool(bounds.violation(fractions.T @ probabilities) + over_caps <= FEASIBLE)

    program = MasterProblem(scaled, loads, costs.times(scale * _PENALTIES[0]), deadline)
    program.start(*initial_columns(scaled, probabilities, bounds, held))
    fractions = program.solve(rounds=rounds)
    if is_feasible(fractions):
        return fractions, True
    program.set_slopes(costs.slopes * strict_penalty(scale))
    while True:
        fractions = program.solve(rounds=rounds)
        feasible = is_feasible(fractions)
        if feasible or program.is_optimal:
            return fractions, feasible


def solve_penalized(
    utilities: Floats,
    probabilities: Floats,
    bounds: Bounds,
    price: float,
    totals: Sequence[tuple[Floats, Costs]],
    held: Indices,
    deadline: float,
    rounds: int | None = None,
) -> Floats:
    """Maximise utility, less `price` × violation and less the cost of some `totals`.

    Those are loads and their costs, which the original order must be able to pay.
    """
    positions = np.arange(len(utilities))
    loads, costs = prefix_costs(probabilities, bounds)
    loads = np.concatenate([loads, *(each for each, _ in totals)], axis=1)
    costs = Costs.joined([costs.times(price), *(each for _, each in totals)])
    utilities = utilities.copy()
    hold(utilities, held)
    greedy, wanted = initial_columns(utilities, probabilities, bounds, held)
    wanted[positions, positions] = True
    is_allowed = utilities[positions, greedy].min() > -np.inf and costs.allow(loads[greedy])
    program = MasterProblem(utilities, loads, costs, deadline)
    program.start(greedy if is_allowed else positions, wanted)
    return program.solve(rounds=_rounds_for(len(positions)) or rounds)


def cap_costs(caps: Caps, positions: int, price: float) -> tuple[Floats, Costs]:
    """A cap is the paper's upper bound on a group that is certain, at the last depth only."""
    members, room = caps.rows
    edges = np.column_stack([room - np.inf, room, room + np.inf])
    slopes = np.tile([0, price], (len(room), 1)).astype(np.float64)
    return members, Costs.of_totals(np.ones((positions, len(room))), edges, slopes)


def hold(utilities: Floats, held: Indices) -> None:
    """Forbid, with −∞, every column that would move a held item."""
    if len(held):
        ranked = held[held < len(utilities)]
        own = utilities[ranked, ranked]
        utilities[:, held] = utilities[ranked] = -np.inf
        utilities[ranked, ranked] = own


def _rounds_for(positions: int) -> int | None:
    return _ROUNDS_IF_LONG if positions > _LONG else None


def strict_penalty(scale: float) -> float:
    """A price for breaking a bound that no gain in utility, at that scale, is worth."""
    return max(100 * scale, _PENALTIES[1])


def objective_scale(values: Floats) -> float:
    """How far to scale up utilities in [0, 1], for HiGHS to tell typical items apart."""
    rising = np.sort(values)
    steps = np.sort(rising[1:] - rising[:-1])
    steps = steps[steps.searchsorted(0, side="right") :]
    return min(1e-4 / min(max(steps[len(steps) // 2], 1e-12), 1e-4), 1e6) if len(steps) else 1.0


def _shaped(values: ArrayLike, name: str, **sizes: int) -> Floats:
    array, shape = finite_array(values, name, tuple(sizes)), tuple(sizes.values())
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but must be {shape}: {', '.join(sizes)}")
    return array
