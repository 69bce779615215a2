"""Finds the units, such as crawlers, that decide a verdict almost alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noisyrank_analysis._experiments.statistics import LEAST_UNITS
from noisyrank_analysis._experiments.units import Units

_DOMINANT = 0.2
_ORDINARY = 0.999


@dataclass(frozen=True)
class DominantUnit:
    unit: str
    arm: str
    searches: int
    clicks: int
    share: float
    """Its part of the variance of its arm's click-through rate."""


def dominant_units(units: Units, arms: Sequence[str]) -> list[DominantUnit]:
    found = []
    for arm in arms:
        searches, clicks = units.column(arm, "searches"), units.column(arm, "clicks")
        if len(searches) < LEAST_UNITS or not clicks.any():
            continue
        squares = (clicks - searches * clicks.sum() / searches.sum()) ** 2
        shares = squares / max(squares.sum(), 1e-12)
        found += [
            DominantUnit(
                units.name(arm, at), arm, int(searches[at]), int(clicks[at]), float(shares[at])
            )
            for at in np.flatnonzero(shares > _DOMINANT).tolist()
        ]
    return sorted(found, key=lambda each: -each.share)


def suggested_limit(units: Units, arms: Sequence[str]) -> int:
    """A number of searches that ordinary units stay under. It does not look at arms or clicks."""
    searches = np.concatenate([units.column(arm, "searches") for arm in arms])
    return int(3 * np.quantile(searches, _ORDINARY, method="lower"))
