"""The statistics of an A/B test whose metrics are ratios, and whose readers look every day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, Self

import numpy as np

from noisyrank._arrays import Floats

Verdict = Literal["non_inferior", "harmful", "undecided", "invalid"]
Interval = tuple[float, float]

LEAST_UNITS = 100
"""With fewer in an arm, a variance is too rough for the normal approximation."""
_MISMATCH_LEVEL = 0.001
_PRIOR_UNITS = 100


@dataclass(frozen=True)
class Ratio:
    """Σ numerators ÷ Σ denominators over units, with its variance by the delta method.

    One unit's searches are not independent, so the unit is the observation (Deng and others, 2018).
    """

    value: float
    variance: float
    units: int
    active: int
    """Units whose numerator is not 0."""

    @classmethod
    def of(cls, numerators: Floats, denominators: Floats) -> Self:
        units, total = len(numerators), float(denominators.sum())
        value = float(numerators.sum()) / total if total else 0.0
        residuals = numerators - value * denominators
        spread = float(residuals @ residuals) * units / (units - 1) if units > 1 else 0.0
        return cls(
            value, spread / total**2 if total else 0.0, units, int(np.count_nonzero(numerators))
        )


@dataclass(frozen=True)
class Change:
    """A relative change from the control: −0.05 is a loss of 5%."""

    value: float
    sequential: Interval
    """Each end is wrong at most α of the time, however often anyone looks."""
    fixed: Interval
    """The same, for a single look at a time set beforehand."""

    def verdict(self, margin: float) -> Verdict:
        low, high = self.sequential
        return "non_inferior" if low > -margin else "harmful" if high < -margin else "undecided"


def change(control: Ratio, treatment: Ratio, margin: float, alpha: float) -> Change | None:
    """Intervals are made for the ratio's logarithm. None while there is too little to go on."""
    if min(control.units, treatment.units) < LEAST_UNITS or control.value <= 0:
        return None
    if treatment.value <= 0:
        # No variance to go by. A rate at which k units would be active shows none with chance e⁻ᵏ.
        most = -math.log(alpha) / (control.active * treatment.units / control.units) - 1
        return Change(-1, (-1, most), (-1, most))
    ratio = treatment.value / control.value
    error = math.sqrt(sum(arm.variance / arm.value**2 for arm in (control, treatment)))

    def interval(width: float) -> Interval:
        factor = math.exp(min(width * error, 50))
        return ratio / factor - 1, ratio * factor - 1

    return Change(ratio - 1, interval(sequential_z(error, margin, alpha)), interval(_z(1 - alpha)))


def sequential_z(error: float, margin: float, alpha: float) -> float:
    """How many standard errors keep one side of an interval valid at every look.

    This is the one-sided normal-mixture boundary of Howard and others (2021). The mixture's scale
    is the margin, which makes it tightest about when a verdict can be reached.
    """
    information = (math.log1p(-margin) / max(error, 1e-12)) ** 2
    evidence = math.log(1 + math.sqrt(1 + information) / (2 * alpha))
    return math.sqrt(2 * (1 + 1 / information) * evidence)


def sample_ratio_mismatch(units: Sequence[int], weights: Sequence[float]) -> bool:
    """Whether the arms' sizes rule out their weights, at any look (Lindon and Malek, 2022).

    It is the Bayes factor of a Dirichlet prior around the weights, against the weights themselves.
    """
    shares = [weight / sum(weights) for weight in weights]
    evidence = math.lgamma(_PRIOR_UNITS) - math.lgamma(_PRIOR_UNITS + sum(units))
    for count, share in zip(units, shares, strict=True):
        prior = _PRIOR_UNITS * share
        evidence += math.lgamma(prior + count) - math.lgamma(prior) - count * math.log(share)
    return evidence > -math.log(_MISMATCH_LEVEL)


def units_needed(
    spread: float, margin: float, alpha: float, power: float, *, sequential: bool = True
) -> int:
    """Units in each of two arms to show non-inferiority, if they are really alike.

    `spread` is one unit's relative variance: n × variance ÷ value² of a `Ratio` over n units.
    """
    room = -math.log1p(-margin)
    error = room / 4
    for _ in range(50):
        z = sequential_z(error, margin, alpha) if sequential else _z(1 - alpha)
        error = room / (z + _z(power))
    return max(math.ceil(2 * spread / error**2), LEAST_UNITS)


def _z(probability: float) -> float:
    return NormalDist().inv_cdf(probability)
