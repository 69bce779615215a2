"""An experiment's analysis, in plain words, tables and plots."""

import math
from collections.abc import Iterator

from noisyrank_analysis._experiments.analysis import CLICKS, Analysis, ArmResult, Metric
from noisyrank_analysis._experiments.fairness import EXPECTED, IN_SHADOW, TRUE
from noisyrank_analysis._experiments.statistics import Interval
from noisyrank_analysis._reports import Panel, Report, Section, Series
from noisyrank_analysis._scorecard import CLOSENESS, Comparison, circular

_FROM_EVENTS = (CLICKS, "reciprocal rank", "conversion rate")
_MEANINGS = {
    "non_inferior": "is non-inferior: its clicks are no more than {margin} below {control}'s",
    "harmful": "is harmful: its clicks are credibly more than {margin} below {control}'s",
    "undecided": "is undecided: a loss of {margin} in clicks is neither shown nor ruled out",
    "invalid": "has no verdict, as the experiment is invalid",
}


def experiment_report(result: Analysis) -> Report:
    title = "Shadow report" if result.shadow else "Experiment report"
    title += " (simulated traffic)" * result.simulated
    relevant = (
        each for each in result.counts.items() if not (result.shadow and "event" in each[0])
    )
    left_out = [(cause, f"{count:,}") for cause, count in relevant]
    left_out += [(f"of them, {name[:60]}", f"{n:,}") for name, n in result.other_actions.items()]
    sections = [Section("Left out or lost", header=["", "count"], rows=left_out)]
    if not any(arm.searches for arm in result.arms.values()):
        return Report(title, result.reason, sections, list(_warnings(result)))
    compared = [name for name, arm in result.arms.items() if arm.verdict]
    if result.shadow:  # The control has no shadow order, unless it is the only arm.
        compared = [name for name in result.arms if name != result.control] or [result.control]
    cards = {name: card for name in compared if (card := _comparison(result, name))}
    said = [_summary(result, name, cards.get(name)) for name in compared]
    before = "what was served, and after is the shadow order" if result.shadow else result.control
    scorecards = [
        card.section(f"Who gains and who loses in {name}", f"Before is {before}. {CLOSENESS}")
        for name, card in cards.items()
    ]
    harmed = [
        f"{text} That is in {name}." for name, card in cards.items() for text in card.warnings()
    ]
    sections = [*scorecards, *_changes(result), _by_arm(result), *sections]
    lead = " ".join([*said, result.reason]).strip()
    return Report(title, lead, sections, [*harmed, *_warnings(result)])


def _comparison(result: Analysis, name: str) -> Comparison | None:
    arm = result.arms[name]
    before = (arm if result.shadow else result.arms[result.control]).scorecard
    after = arm.in_shadow if result.shadow else arm.scorecard
    if before and after and result.verdict != "invalid":
        return Comparison(before, after, result.targets)
    return None


def _summary(result: Analysis, name: str, card: Comparison | None) -> str:
    arm = result.arms[name]
    if result.shadow:
        if not card:
            return ""
        if not _has_closeness(arm):
            return f"The shadow orders of {name} would have done this. {card.movers()}"
        return (
            f"Had the shadow orders of {name} been served, pages' closeness to the targets would "
            f"have gone {_closeness(arm, arm, IN_SHADOW)} {card.movers()}"
        )
    meaning = _MEANINGS[arm.verdict or "undecided"]
    text = f"{name} " + meaning.format(margin=f"{100 * result.margin:g}%", control=result.control)
    if moved := arm.metrics[CLICKS].change:
        text += f" ({moved.value:+.1%}, in {_span(moved.sequential)})"
    if not card:
        return f"{text}."
    if not _has_closeness(result.arms[result.control]):
        return f"{text}. {card.movers()}"
    change = _closeness(result.arms[result.control], arm, "")
    return f"{text}. Pages' closeness to the targets goes {change} {card.movers()}"


def _has_closeness(arm: ArmResult) -> bool:
    metric = arm.metrics.get(f"closeness, {EXPECTED}")
    return metric is not None and metric.value is not None


def _closeness(before: ArmResult, after: ArmResult, order: str) -> str:
    labelled = f"closeness, {TRUE}" in before.metrics
    basis = TRUE if labelled else EXPECTED
    old, new = before.metrics[f"closeness, {basis}"], after.metrics[f"closeness, {order}{basis}"]
    said = "estimated from P and labels" if labelled else "going by the probabilities"
    return f"from {old.value or 0:.1%} to {new.value or 0:.1%}, {said}."


def _warnings(result: Analysis) -> Iterator[str]:
    if result.simulated:
        yield "This traffic is simulated. Its clicks come from a model, and not from people."
    for cause, count in result.counts.items():
        if count and "lost" in cause:
            yield f"{count:,} {cause} are missing from these figures."
    yield from result.notes
    yield from _dominance(result)
    if result.early_events and not result.shadow:
        yield (
            f"{result.early_events:,} events are stamped before their search, so some clocks are "
            "wrong. They were counted."
        )
    control = result.arms[result.control]
    none = control.metrics[CLICKS].value == 0
    for action, count in list(result.other_actions.items())[: 0 if result.shadow else 5]:
        if none or "click" in action.lower():
            yield f"{count:,} events named {action[:60]} were not counted. --click names clicks."
    if control.scorecard and not result.labels:
        yield circular(result.labels_in_p)


def _dominance(result: Analysis) -> Iterator[str]:
    for each in result.dominant:
        yield (
            f"One unit, {each.unit[:100]}, causes {each.share:.0%} of the uncertainty in "
            f"{each.arm}, "
            f"with {each.searches:,} searches and {each.clicks:,} clicks."
        )
    limit = result.suggested_max_searches
    if limit and any(each.searches > limit for each in result.dominant):
        yield (
            f"If such units are not people, --max-searches {limit} leaves out every unit with more "
            "searches, in all arms alike. Choose one limit, and do not try several."
        )


def _by_arm(result: Analysis) -> Section:
    arms = result.arms.values()
    rows: list[list[object]] = [
        ["units", *(f"{arm.units:,}" for arm in arms)],
        ["searches", *(f"{arm.searches:,}" for arm in arms)],
    ]
    first = result.arms[result.control]
    shown = [name for name in _shown(first) if not (result.shadow and name in _FROM_EVENTS)]
    rows += [[name, *(_value(arm.metrics[name]) for arm in arms)] for name in shown]
    rows += [
        [
            f"latency, {name}",
            *(f"{a.latency_ms[name]:.1f} ms" if a.latency_ms else "–" for a in arms),
        ]
        for name in first.latency_ms
    ]
    plotted = [name for name in shown if name == CLICKS or name.startswith("closeness")]
    panels = [
        Panel(name.replace(", ", ",\n", 1), "", "", [_points(result, name)]) for name in plotted
    ]
    text = "Rates are per search, ± one standard error. A search that fell back stays in its arm."
    text += f" “{EXPECTED}” counts each hit towards a group by its probability." * bool(
        first.scorecard
    )
    return Section("By arm", text, ["", *result.arms], rows, panels)


def _shown(arm: ArmResult) -> list[str]:
    """The scorecard has the exposure."""
    return [name for name in arm.metrics if not name.startswith("exposure")]


def _points(result: Analysis, name: str) -> Series:
    metrics = [arm.metrics[name] for arm in result.arms.values()]
    values = [math.nan if m.value is None else m.value for m in metrics]
    errors = [m.error or 0 for m in metrics]
    return Series("mean ± one standard error", list(result.arms), values, errors, joined=False)


def _changes(result: Analysis) -> Iterator[Section]:
    changes = [
        (arm, name, metric.change)
        for arm, each in result.arms.items()
        for name, metric in each.metrics.items()
        if metric.change and "fallback" not in name and name in _shown(each)
    ]
    clicks = {arm: moved for arm, name, moved in changes if name == CLICKS}
    if not clicks:
        return
    ends = [(100 * moved.sequential[0], 100 * moved.sequential[1]) for moved in clicks.values()]
    values = [100 * moved.value for moved in clicks.values()]
    series = [
        Series("the estimate and its interval", list(clicks), values, joined=False, y_span=ends),
        Series("the margin", list(clicks), [-100 * result.margin] * len(clicks), guide=True),
    ]
    yield Section(
        f"Change from {result.control}",
        f"Each end of an interval holds with {1 - result.alpha:.0%} confidence, over all the arms. "
        "The verdict uses the first interval, which stays valid however often you look.",
        ["arm", "metric", "change", "at any look", "at one planned look"],
        [[a, n, f"{c.value:+.1%}", _span(c.sequential), _span(c.fixed)] for a, n, c in changes],
        [Panel("Clicks are non-inferior once the bar clears the line", "", "change, %", series)],
    )


def _value(metric: Metric) -> str:
    return "–" if metric.value is None else f"{metric.value:.4f} ± {metric.error:.4f}"


def _span(interval: Interval) -> str:
    return f"{interval[0]:+.1%} to {interval[1]:+.1%}"
