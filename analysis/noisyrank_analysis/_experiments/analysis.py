"""From sums by unit to a verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from noisyrank_analysis._experiments.dominance import DominantUnit, dominant_units, suggested_limit
from noisyrank_analysis._experiments.statistics import (
    LEAST_UNITS,
    Change,
    Verdict,
    change,
    sample_ratio_mismatch,
)
from noisyrank_analysis._experiments.units import Units
from noisyrank_analysis._scorecard import Card

CLICKS = "click-through rate"
_PER_SEARCH = {
    "clicks": CLICKS,
    "reciprocal rank": "reciprocal rank",
    "conversions": "conversion rate",
    "fallbacks": "fallback rate",
}
_WORST_FIRST: tuple[Verdict, ...] = ("invalid", "harmful", "undecided", "non_inferior")
_MOST_AMISS = 0.01
"""The part of the units that may be in several arms, or in none of the experiment's."""


@dataclass(frozen=True)
class Metric:
    value: float | None
    """None where there is nothing to measure."""
    error: float | None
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
    scorecard: Card | None = None
    in_shadow: Card | None = None
    """The scorecard of the order that was computed but not served."""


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
    targets: dict[str, float] = field(default_factory=dict)
    other_actions: dict[str, int] = field(default_factory=dict)
    dominant: list[DominantUnit] = field(default_factory=list)
    suggested_max_searches: int | None = None
    early_events: int = 0
    """They are stamped before their search, by a wrong clock. They count like any other."""
    notes: list[str] = field(default_factory=list)
    labels: int = 0
    labels_in_p: int = 0


def analyse(
    units: Units,
    weights: Mapping[str, float],
    control: str,
    margin: float,
    alpha: float,
    *,
    shadow: bool = False,
    max_searches: int | None = None,
) -> Analysis:
    """Each arm is compared with the control at α over the number of comparisons (Bonferroni)."""
    busy = units.drop_busy(max_searches)[0] if max_searches else 0
    sizes, running = units.sizes(), {arm: weight for arm, weight in weights.items() if weight}
    crossed, stray = units.crossed, sum(n for arm, n in sizes.items() if arm not in weights)
    counts = {"units in several arms": crossed, "units in other arms": stray}
    if max_searches:
        counts[busy_units(max_searches)] = busy
    withheld, reason = _why_invalid(sizes, running, crossed, stray, control, shadow=shadow)
    level, arms = alpha / max(len(running) - 1, 1), {}
    for arm in weights:
        metrics, compared = {}, arm != control and arm in running
        for name, columns in _metrics(units).items():
            own, base = units.ratio(arm, *columns), units.ratio(control, *columns)
            has_base = compared and not withheld and units.column(control, columns[1]).any()
            moved = change(base, own, margin, level) if has_base else None
            metrics[name] = Metric(own.value, math.sqrt(own.variance), moved)
            if not units.column(arm, columns[1]).any():
                metrics[name] = Metric(None, None, None)
        clicks = metrics[CLICKS].change
        verdict = withheld or (clicks.verdict(margin) if clicks else "undecided")
        total = int(units.column(arm, "searches").sum())
        arms[arm] = ArmResult(sizes[arm], total, metrics, verdict if compared else None)
    if not withheld and not arms[control].metrics[CLICKS].value:
        reason = f"{control} has no clicks: are events being logged?"
    verdicts = [result.verdict for result in arms.values() if result.verdict]
    overall = min(verdicts or [withheld or "undecided"], key=_WORST_FIRST.index)
    dominant = [] if withheld else dominant_units(units, list(running))
    return Analysis(
        overall,
        reason,
        margin,
        alpha,
        control,
        arms,
        counts,
        shadow=shadow,
        dominant=dominant,
        suggested_max_searches=suggested_limit(units, list(running)) if dominant else None,
    )


def busy_units(max_searches: int) -> str:
    return f"units with over {max_searches:,} searches"


def _why_invalid(
    sizes: Mapping[str, int],
    weights: Mapping[str, float],
    crossed: int,
    stray: int,
    control: str,
    *,
    shadow: bool,
) -> tuple[Verdict | None, str]:
    total = sum(sizes[arm] for arm in weights)
    if not total + crossed + stray:
        return "undecided", "No searches were found, so nothing has been measured."
    if stray > _MOST_AMISS * (total + stray):
        others = ", ".join(arm[:40] for arm, size in sizes.items() if size and arm not in weights)
        return (
            "invalid",
            f"{stray:,} units are in other arms ({others}). Name real ones with --split.",
        )
    if sample_ratio_mismatch([sizes[arm] for arm in weights], list(weights.values())):
        found = ", ".join(
            f"{arm} has {sizes[arm] / total:.1%} of the units, for a weight of "
            f"{weight / sum(weights.values()):.1%}"
            for arm, weight in weights.items()
        )
        return "invalid", f"The sample ratio is wrong: {found}. Assignment or logging is at fault."
    if crossed > _MOST_AMISS * (total + crossed):
        return "invalid", f"{crossed:,} units were seen in more than one arm."
    if shadow:
        return "undecided", "In shadow mode every user was served OpenSearch's own order."
    if control not in weights or len(weights) < 2:
        return "undecided", f"Both {control} and another arm need a weight above 0."
    if min(sizes[arm] for arm in weights) < LEAST_UNITS:
        return "undecided", f"Every arm needs at least {LEAST_UNITS} units."
    return None, ""


def _metrics(units: Units) -> dict[str, tuple[str, str]]:
    """Each metric's numerator and denominator."""
    found = {}
    for column in units.columns:
        if column in _PER_SEARCH:
            found[_PER_SEARCH[column]] = column, "searches"
        elif column.startswith(("closeness", "risk difference")):
            found[column] = column, "lists"
        elif column.startswith("exposure"):
            weights = (name for name in units.columns if name.startswith("weight"))
            matching = (name for name in weights if column.endswith(name.removeprefix("weight")))
            found[column] = column, max(matching, key=len)
    return found
