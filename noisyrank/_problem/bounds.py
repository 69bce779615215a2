"""Bounds on each group in each prefix, and their relaxation by γ."""

import math
from dataclasses import dataclass

import numpy as np

from noisyrank._arrays import Floats, Mask, attention_weights
from noisyrank._memo import remembered
from noisyrank._policy import Policy
from noisyrank._problem.protection import open_sides

EPSILON = 1e-9
"""Float error to ignore: ceil(0.1 × 3 × 10) must be 3."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """lower[k, l] ≤ Σ_{j ≤ k} weights[j] · P[item at j, l] ≤ upper[k, l]."""

    upper: Floats
    """(n, p)."""
    lower: Floats
    """(n, p)."""
    weights: Floats
    """What each position counts, (n,)."""

    @remembered
    def one_sided(self, policy: Policy) -> "Bounds":
        """These bounds, without the ceilings and floors that protected groups take away."""
        if not policy.protected:
            return self
        no_ceiling, no_floor = open_sides(policy)
        every_place = np.ceil(np.cumsum(self.weights) - EPSILON)[:, None]
        upper = np.where(no_ceiling, every_place, self.upper)
        return Bounds(upper, np.where(no_floor, 0, self.lower), self.weights)

    def counts(self, ranked: Floats) -> Floats:
        """Expected prefix counts, from the ranked items' probabilities, both (..., n, p)."""
        return (ranked * self.weights[:, None]).cumsum(axis=-2)

    def violation(self, ranked: Floats) -> Floats:
        """Expected items outside the bounds, summed over prefixes and groups, (...)."""
        counts = self.counts(ranked)
        outside = np.maximum(counts - self.upper, self.lower - counts)
        return np.asarray(np.maximum(outside - EPSILON, 0).sum(axis=(-2, -1)))


shared_bounds = remembered(Bounds)
"""Many searches have equal bounds. As one object, they share what is remembered about it."""


@remembered
def prefix_bounds(shares: Floats, positions: int, policy: Policy) -> Bounds:
    """The paper's U[k, l] = ceil(φ × share[l] × k), and the matching floor."""
    weights = np.ones(positions)
    if policy.position_weighted:
        weights = attention_weights(positions, policy.attention)
    due = np.cumsum(weights)[:, None] * shares
    upper = np.maximum(np.ceil(policy.tolerance * due - EPSILON), 0)
    lower = np.floor(policy.lower_tolerance * due + EPSILON)
    return shared_bounds(upper, lower, weights).one_sided(policy)


def relax(bounds: Bounds, probabilities: Floats, policy: Policy) -> Bounds:
    """The LP's right-hand sides, U × (1 + γ) and L × (1 − γ)."""
    doubt = np.ones(len(probabilities)).dot(probabilities * (1 - probabilities))
    return _relaxed(bounds, doubt == 0, policy)


@remembered
def _relaxed(bounds: Bounds, certain: Mask, policy: Policy) -> Bounds:
    room = gamma(bounds.upper, policy)[:, None]
    upper, lower = bounds.upper * (1 + room), bounds.lower * np.maximum(1 - room, 0)
    # A group with no doubtful member has whole counts. Whole bounds then lose no ranking, and
    # keep the LP from spending a fraction of an item that rounding would turn into a breach.
    if not policy.position_weighted:
        upper[:, certain] = np.floor(upper[:, certain] + EPSILON)
        lower[:, certain] = np.ceil(lower[:, certain] - EPSILON)
    return Bounds(upper, lower, bounds.weights)


def gamma(upper: Floats, policy: Policy) -> Floats:
    """The relaxation at each depth, (n,). Every form is a multiple of max_l 1 / √U[k, l].

    The proved forms include their factor 1 − 1/(2√c). In them ψ is the largest constant with
    U[k, l] ≥ ψk. Groups with U = 0, where γ is undefined, are left out.
    """
    positions, groups = upper.shape
    tightest = np.where(upper > 0, upper, np.inf).min(axis=1)
    if policy.gamma in ("heuristic", "none"):
        return np.asarray((1 / 20 if policy.gamma == "heuristic" else 0) / np.sqrt(tightest))
    log = math.log(2 * positions * groups / policy.delta)
    psi = float((tightest / np.arange(1, positions + 1)).min())
    forms = {
        "proved": 12 * log,
        "proved_linear": math.sqrt(log / (2 * psi)),
        "proved_weighted": log / psi,
    }
    return np.asarray((1 - 1 / (2 * math.sqrt(policy.c))) * forms[policy.gamma] / np.sqrt(tightest))
