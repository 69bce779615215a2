"""From sums by unit to a verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from noisyrank._statistics import LEAST_UNITS, Change, Verdict, change, sample_ratio_mismatch
from noisyrank_analysis._experiments.units import Units

CLICKS = "click-through rate"
_PER_SEARCH = {
    "clicks": CLICKS,
    "reciprocal rank": "reciprocal rank",
    "conversions": "conversion rate",
    "fallbacks": "fallback rate",
}
_WORST_FIRST: tuple[Verdict, ...] = ("invalid", "harmful", "undecided", "non_inferior")
_MOST_CROSSED = 0.01


@dataclass(frozen=True)
class Metric:
    value: float
    error: float
    """Its standard error."""
    change: Change | None


@dataclass(frozen=True)
class ArmResult:
    units: int
    searches: int
    metrics: dict[str, Metric]
    verdict: Verdict | None
    """None for the control."""
    latency_ms: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Analysis:
    verdict: Verdict
    """The worst of the arms'."""
    reason: str
    """Why there is no verdict to be had, if there is none."""
    margin: float
    alpha: float
    control: str
    arms: dict[str, ArmResult]
    counts: dict[str, int]
    """What was left out or lost."""
    simulated: bool = False
    shadow: bool = False


def analyse(
    units: Units,
    weights: Mapping[str, float],
    control: str,
    margin: float,
    alpha: float,
    *,
    shadow: bool = False,
) -> Analysis:
    """Each arm is compared with the control at α over the number of comparisons (Bonferroni)."""
    searches = {arm: units.column(arm, "searches") for arm in weights}
    sizes = {arm: len(column) for arm, column in searches.items()}
    withheld, reason = _obstacle(sizes, weights, units.crossed, shadow=shadow)
    level, arms = alpha / max(len(weights) - 1, 1), {}
    for arm in weights:
        metrics = {}
        for name, columns in _metrics(units).items():
            own, base = units.ratio(arm, *columns), units.ratio(control, *columns)
            moved = None if arm == control or withheld else change(base, own, margin, level)
            metrics[name] = Metric(own.value, math.sqrt(own.variance), moved)
        clicks = metrics[CLICKS].change
        verdict = withheld or (clicks.verdict(margin) if clicks else "undecided")
        total = int(searches[arm].sum())
        arms[arm] = ArmResult(sizes[arm], total, metrics, None if arm == control else verdict)
    if not withheld and not arms[control].metrics[CLICKS].value:
        reason = f"{control} has no clicks: are events being logged?"
    verdicts = [result.verdict for result in arms.values() if result.verdict] or ["undecided"]
    overall = min(verdicts, key=_WORST_FIRST.index)
    counts = {"units in several arms": units.crossed}
    return Analysis(overall, reason, margin, alpha, control, arms, counts, shadow=shadow)


def _obstacle(
    sizes: Mapping[str, int], weights: Mapping[str, float], crossed: int, *, shadow: bool
) -> tuple[Verdict | None, str]:
    total = sum(sizes.values())
    if sample_ratio_mismatch(list(sizes.values()), list(weights.values())):
        found = ", ".join(
            f"{arm} has {size / total:.1%} of the units, for a weight of "
            f"{weights[arm] / sum(weights.values()):.1%}"
            for arm, size in sizes.items()
        )
        return "invalid", f"The sample ratio is wrong: {found}. Assignment or logging is at fault."
    if crossed > _MOST_CROSSED * (total + crossed):
        return "invalid", f"{crossed:,} units were seen in more than one arm."
    if shadow:
        return "undecided", "In shadow mode everybody saw the same order, so clicks say nothing."
    if min(sizes.values()) < LEAST_UNITS:
        return "undecided", f"Every arm needs at least {LEAST_UNITS} units."
    return None, ""


def _metrics(units: Units) -> dict[str, tuple[str, str]]:
    """Each metric's numerator and denominator."""
    found = {}
    for column in units.columns:
        if column in _PER_SEARCH:
            found[_PER_SEARCH[column]] = column, "searches"
        elif column.startswith("risk difference"):
            found[column] = column, "lists"
        elif column.startswith("exposure"):
            weights = (name for name in units.columns if name.startswith("weight"))
            matching = (name for name in weights if column.endswith(name.removeprefix("weight")))
            found[column] = column, max(matching, key=len)
    return found
