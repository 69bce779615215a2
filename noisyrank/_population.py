"""Combining evidence about a person, and moving it from one population to another.

A row of probabilities assumes the group shares of some population, its **base**: a nation's for a
census table, and its sample's for a calibrator. If groups look alike in both populations, and only
their sizes differ, then one factor for each group moves every row to the other population.
"""

from collections.abc import Sequence

import numpy as np

from noisyrank._arrays import Floats

_FLOOR = 1e-4
"""Published shares are rounded and hold exact zeros. As this, no table can veto another."""
_LEAST_FACTOR = 1e-6
_ROUNDS, _SETTLED = 5000, 1e-9


def combined(found: Sequence[Floats], bases: Sequence[Floats]) -> Floats:
    """P(g | a, b, …) ∝ P(g | a) × P(g | b) ÷ P(g) × …, if the keys are independent within a group.

    This is the BISG family (Elliott and others, 2009; Voicu, 2018). Each of `found` is one table's
    rows, (people, groups), with NaN where it lacks the key. `bases` has the base of every table but
    the first. Each person's result is what the tables that have their keys would give alone.
    """
    result = found[0]
    for rows, base in zip(found[1:], bases, strict=True):
        product = np.maximum(result, _FLOOR) * np.maximum(rows, _FLOOR) / np.maximum(base, _FLOOR)
        product /= product.sum(axis=1, keepdims=True)
        either = np.where(np.isnan(result), rows, result)
        result = np.where(np.isnan(product), either, product)
    return result


def reweighted(probabilities: Floats, factors: Floats) -> Floats:
    """Multiply each row by the groups' factors, and make it add up to 1 again."""
    product = probabilities * np.maximum(factors, _LEAST_FACTOR)
    return np.asarray(product / product.sum(axis=1, keepdims=True))


def estimated_factors(probabilities: Floats, base: Floats) -> Floats:
    """The factors under which these rows are likeliest, by EM (Saerens and others, 2002).

    The rows must be calibrated for `base`. Each round takes their mean as the population's shares.
    """
    rows, weights = _distinct(probabilities)
    base = np.maximum(base, _FLOOR)
    factors = np.ones(len(base))
    for _ in range(_ROUNDS):
        shares = _mean(rows, weights, factors)
        if np.abs(shares - factors * base).max() < _SETTLED:
            break
        factors = np.maximum(shares / base, _LEAST_FACTOR)
    return factors


def factors_for(probabilities: Floats, shares: Floats) -> Floats:
    """The factors that bring the rows' mean to `shares`, by iterative proportional fitting."""
    rows, weights = _distinct(probabilities)
    factors = np.ones(len(shares))
    for _ in range(_ROUNDS):
        mean = _mean(rows, weights, factors)
        if np.abs(mean - shares).max() < _SETTLED:
            break
        # No factor can raise a group that no row has.
        factors *= np.divide(shares, mean, out=np.ones(len(shares)), where=mean > 0)
        factors = np.maximum(factors / factors.max(), _LEAST_FACTOR)
    return factors


def _distinct(probabilities: Floats) -> tuple[Floats, Floats]:
    """The distinct rows, and the share of all the rows that each one is."""
    rows, counts = np.unique(probabilities, axis=0, return_counts=True)
    return rows, counts / counts.sum()


def _mean(rows: Floats, weights: Floats, factors: Floats) -> Floats:
    """The mean of `reweighted` rows, without making them."""
    return np.asarray(factors * ((weights / (rows @ factors)) @ rows))
