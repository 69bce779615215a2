"""An experiment's analysis, in plain words, tables and plots."""

from collections.abc import Iterator

from noisyrank._statistics import Interval
from noisyrank_analysis._experiments.analysis import CLICKS, Analysis, ArmResult, Metric
from noisyrank_analysis._reports import Panel, Report, Section, Series

_MEANINGS = {
    "non_inferior": "is non-inferior: its clicks are no more than {margin} below {control}'s",
    "harmful": "is harmful: its clicks are credibly more than {margin} below {control}'s",
    "undecided": "is undecided: a loss of {margin} in clicks is neither shown nor ruled out",
    "invalid": "has no verdict, as the experiment is invalid",
}


def experiment_report(result: Analysis) -> Report:
    compared = [(name, arm) for name, arm in result.arms.items() if arm.verdict or result.shadow]
    lead = " ".join([*(_summary(result, *pair) for pair in compared), result.reason]).strip()
    left_out = [(cause, f"{count:,}") for cause, count in result.counts.items()]
    sections = [
        _by_arm(result),
        *_changes(result),
        Section("Left out or lost", header=["", "count"], rows=left_out),
    ]
    title = "Experiment report" + " (simulated traffic)" * result.simulated
    return Report(title, lead, sections, list(_warnings(result)))


def _summary(result: Analysis, name: str, arm: ArmResult) -> str:
    meaning = _MEANINGS[arm.verdict or "undecided"]
    text = f"{name} " + meaning.format(margin=f"{100 * result.margin:g}%", control=result.control)
    if moved := arm.metrics[CLICKS].change:
        text += f" ({moved.value:+.1%}, in {_span(moved.sequential)})"
    fairness = [metric for metric in arm.metrics if metric.startswith("risk difference")]
    if not fairness or result.verdict == "invalid" or not arm.units:
        return f"{text}."
    before = (arm if result.shadow else result.arms[result.control]).metrics
    old, new = before[fairness[0 if result.shadow else -1]].value, arm.metrics[fairness[-1]].value
    return f"{text}. Fairness goes from {old:.3f} to {new:.3f} ({fairness[-1]}; 1 is fairest)."


def _warnings(result: Analysis) -> Iterator[str]:
    if result.simulated:
        yield "This traffic is simulated. Its clicks come from a model, and not from people."
    for cause, count in result.counts.items():
        if count and "lost" in cause:
            yield f"{count:,} {cause} are missing from these figures."
    names = " ".join(result.arms[result.control].metrics)
    if "under P" in names and "true labels" not in names:
        yield "Fairness is expected under the same P that was ranked by. Check it with --labels."


def _by_arm(result: Analysis) -> Section:
    arms = result.arms.values()
    rows: list[list[object]] = [
        ["units", *(f"{arm.units:,}" for arm in arms)],
        ["searches", *(f"{arm.searches:,}" for arm in arms)],
    ]
    first = result.arms[result.control]
    rows += [[name, *(_value(arm.metrics[name]) for arm in arms)] for name in first.metrics]
    rows += [
        [f"latency, {name}", *(f"{arm.latency_ms.get(name, 0):.1f} ms" for arm in arms)]
        for name in first.latency_ms
    ]
    plotted = [name for name in first.metrics if name == CLICKS or name.startswith("risk")]
    panels = [
        Panel(name.replace(", ", ",\n", 1), "", "", [_points(result, name)]) for name in plotted
    ]
    text = "Rates are per search, ± one standard error. A search that fell back stays in its arm."
    return Section("By arm", text, ["", *result.arms], rows, panels)


def _points(result: Analysis, name: str) -> Series:
    metrics = [arm.metrics[name] for arm in result.arms.values()]
    values, errors = [m.value for m in metrics], [m.error for m in metrics]
    return Series("mean ± one standard error", list(result.arms), values, errors, joined=False)


def _changes(result: Analysis) -> Iterator[Section]:
    changes = [
        (arm, name, metric.change)
        for arm, each in result.arms.items()
        for name, metric in each.metrics.items()
        if metric.change and "fallback" not in name
    ]
    clicks = {arm: moved for arm, name, moved in changes if name == CLICKS}
    if not clicks:
        return
    ends = [[100 * end for end in moved.sequential] for moved in clicks.values()]
    middles, widths = [sum(pair) / 2 for pair in ends], [(high - low) / 2 for low, high in ends]
    series = [
        Series("the interval", list(clicks), middles, widths, joined=False),
        Series("the margin", [-0.5, len(clicks) - 0.5], [-100 * result.margin] * 2, guide=True),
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
    return f"{metric.value:.4f} ± {metric.error:.4f}"


def _span(interval: Interval) -> str:
    return f"{interval[0]:+.1%} to {interval[1]:+.1%}"
