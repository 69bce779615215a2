"""The Noise-Resilient LP (Mehrotra and Vishnoi, 2022, section 4)."""

import math
import time
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, finite_array, probability_array
from noisyrank._errors import InputError
from noisyrank._lp.column_generation import MasterProblem, PiecewiseCost, RelevanceFloor
from noisyrank._lp.warm_start import initial_columns
from noisyrank._problem import Bounds

# The penalty for one expected item outside a bound, with utilities scaled to [0, 1]. The low one is
# better conditioned and nearly always enough. A feasible LP would pay the high one only if groups'
# probabilities differed by less than about a millionth.
_PENALTIES = (2, 1e6)
FEASIBLE = 1e-7
_LONG = 50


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
    return solve(values, memberships, bounds, deadline_after(time_limit))


def deadline_after(seconds: float | None) -> float:
    """The `time.monotonic` at which a time limit that starts now runs out."""
    return math.inf if seconds is None else time.monotonic() + seconds


def solve(utilities: Floats, probabilities: Floats, bounds: Bounds, deadline: float) -> Solution:
    """`solve_lp` for input that is already checked."""
    fractions = solve_if_feasible(utilities, probabilities, bounds, deadline)
    if fractions is None:  # Violation is summed over every bound, implied ones too.
        fractions = _optimum(utilities, probabilities, bounds, deadline, every_depth=True)
    violation = float(bounds.violation(fractions.T @ probabilities))
    return Solution(
        fractions, float(np.vdot(utilities, fractions)), violation * (violation > FEASIBLE)
    )


def solve_if_feasible(
    utilities: Floats, probabilities: Floats, bounds: Bounds, deadline: float
) -> Floats | None:
    """The optimal fractional ranking, or None if the bounds cannot be met."""
    fractions = _optimum(utilities, probabilities, bounds, deadline, every_depth=False)
    return fractions if bounds.violation(fractions.T @ probabilities) <= FEASIBLE else None


def _optimum(
    utilities: Floats, probabilities: Floats, bounds: Bounds, deadline: float, *, every_depth: bool
) -> Floats:
    least = utilities.min()
    scaled = (utilities - least) / ((utilities.max() - least) or 1)
    start, scale = initial_columns(scaled, probabilities, bounds), objective_scale(scaled[:, 0])
    low_penalty, high_penalty = scale * _PENALTIES[0], strict_penalty(scale)
    memberships, cost = _penalties(probabilities, bounds, low_penalty, every_depth=every_depth)
    program = MasterProblem(scaled * scale, memberships, bounds.weights, cost, deadline)
    program.start(*start)
    fractions = program.solve()
    if bounds.violation(fractions.T @ probabilities) <= FEASIBLE:
        return fractions
    program.set_slopes(cost.slopes * (high_penalty / low_penalty))
    return program.solve()


def solve_penalized(
    utilities: Floats,
    probabilities: Floats,
    bounds: Bounds,
    price: float,
    floor: RelevanceFloor,
    deadline: float,
) -> Floats:
    """Maximise utility less `price` × violation, while relevance stays above a floor.

    Items are by falling relevance, and the first n in that order must meet the floor.
    """
    memberships, cost = _penalties(probabilities, bounds, price, every_depth=False)
    program = MasterProblem(utilities, memberships, bounds.weights, cost, deadline, floor)
    positions = np.arange(utilities.shape[1])
    greedy, wanted = initial_columns(utilities / price, probabilities, bounds)
    affordable = floor.values[greedy, positions].sum() >= floor.least
    wanted[positions, positions] = True  # The original order always meets the floor.
    program.start(greedy if affordable else positions, wanted)
    # The last rounds of a long list take most of the time, to move hundredths of an item.
    return program.solve(price / 100) if len(positions) > _LONG else program.solve()


def strict_penalty(scale: float) -> float:
    """A price for breaking a bound that no gain in utility, at that scale, is worth."""
    return max(100 * scale, _PENALTIES[1])


def objective_scale(values: Floats) -> float:
    """How far to scale up utilities in [0, 1], for HiGHS to tell typical items apart."""
    rising = np.sort(values)
    steps = np.sort(rising[1:] - rising[:-1])
    steps = steps[steps.searchsorted(0, side="right") :]
    return min(1e-4 / min(max(steps[len(steps) // 2], 1e-12), 1e-4), 1e6) if len(steps) else 1.0


def _penalties(
    probabilities: Floats, bounds: Bounds, price: float, *, every_depth: bool
) -> tuple[Floats, PiecewiseCost]:
    """Return the groups that need rows, and a cost of 0 inside their bounds and `price` outside.

    Counts never fall, so a ceiling is implied by one as low further down, and a floor by one as
    high further up. That leaves about n rows for an attribute, however many groups it has.
    """
    memberships, low, high = _merge_complements(probabilities, bounds)
    counted = np.ones(high.shape, dtype=bool)
    if not every_depth:
        counted[:-1] = high[:-1] < np.minimum.accumulate(high[:0:-1])[::-1]
        counted[0] |= low[0] > 0
        counted[1:] |= low[1:] > np.maximum.accumulate(low[:-1]).clip(0)
    low, high = low.T[counted.T], high.T[counted.T]
    knots, signs = ([low, high], [-1, 0, 1]) if (low > 0).any() else ([high], [0, 1])
    slopes = np.multiply.outer(signs, np.full_like(high, price))
    return memberships, PiecewiseCost(np.array(knots), slopes, counted.T)


def _merge_complements(probabilities: Floats, bounds: Bounds) -> tuple[Floats, Floats, Floats]:
    """Drop the second of two complementary groups: its ceiling is a floor for the first."""
    low = np.where(bounds.lower > 0, bounds.lower, bounds.lower - 1)
    depth, kept = np.cumsum(bounds.weights), [0]
    for group in range(1, probabilities.shape[1]):
        other, floor = group - 1, depth - bounds.upper[:, group]
        if (
            kept[-1] == other
            and np.abs(probabilities[:, other] + probabilities[:, group] - 1).max() < 1e-8
            and not bounds.lower[:, other : group + 1].any()
            and (floor <= bounds.upper[:, other]).all()
        ):
            low[:, other] = floor
        else:
            kept.append(group)
    return probabilities[:, kept], low[:, kept], bounds.upper[:, kept]


def _shaped(values: ArrayLike, name: str, **sizes: int) -> Floats:
    array, shape = finite_array(values, name, tuple(sizes)), tuple(sizes.values())
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but must be {shape}: {', '.join(sizes)}")
    return array
