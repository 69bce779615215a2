"""Runs the paper's experiments, and reports them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from noisyrank import metrics
from noisyrank._arrays import Floats
from noisyrank_analysis._paper.paper_data import intersections
from noisyrank_analysis._paper.paper_experiments import EXPERIMENTS, Point
from noisyrank_analysis._reports import Panel, Report, Section, Series
from noisyrank_analysis._samples import Mean, Progress, on_all_cores, run_trials

ITEMS = 500
_METRICS = ("NDCG", "risk difference", "selection lift", "proportional risk difference")


@dataclass(frozen=True)
class Measured:
    experiment: str
    panel: str
    x: float
    method: str
    metric: str
    fairness: Mean
    """On true labels."""
    ndcg: Mean


class Reproduction:
    def __init__(self, names: Sequence[str], folder: Path | None, draws: int) -> None:
        self._names, self._draws = names, draws
        # Two experiments may be different views of the same runs.
        makers = dict.fromkeys(EXPERIMENTS[name].points for name in names)
        self._points = [(maker, point) for maker in makers for point in maker(folder)]
        self.steps = len(self._points) * draws

    def run(self, progress: Progress) -> Iterator[Measured]:
        tasks = [(point, seed) for _, point in self._points for seed in range(self._draws)]
        results = iter(list(on_all_cores(_draw, tasks, progress)))
        done = [np.array([next(results) for _ in range(self._draws)]) for _ in self._points]
        for name in self._names:
            experiment = EXPERIMENTS[name]
            for (maker, point), values in zip(self._points, done, strict=True):
                for at, setting in enumerate(point.settings if maker is experiment.points else ()):
                    fairness, ndcg = (
                        Mean.of(values[:, at, _METRICS.index(metric)])
                        for metric in (experiment.metric, "NDCG")
                    )
                    place = name, point.panel, point.x, setting.name
                    yield Measured(*place, experiment.metric, fairness, ndcg)


def _draw(task: tuple[Point, int]) -> Floats:
    """(settings, metrics). Every point of a panel sees the same lists."""
    point, seed = task
    case = point.source(np.random.default_rng([seed, ITEMS]), ITEMS)
    assert case.labels is not None
    case = replace(case, collection_shares=case.labels.mean(axis=0))
    labels = np.asarray(case.labels)
    if len(point.settings[0].policy.targets) == 2:
        labels = intersections(labels[:, :2], labels[:, 2:])
    return np.array(
        [
            (
                trial.ndcg,
                metrics.risk_difference(labels[trial.top]),
                metrics.selection_lift(labels[trial.top]),
                metrics.proportional_risk_difference(labels[trial.top], labels.mean(axis=0)),
            )
            for trial in run_trials(case, point.settings, seed)
        ]
    )


def paper_report(results: Sequence[Measured], draws: int, *, real: bool) -> Report:
    lead = (
        f"Means of {draws:,} draws of {ITEMS} items, ± one standard error, on true labels. "
        "Tables give fairness, with NDCG in brackets."
    )
    names = dict.fromkeys(result.experiment for result in results)
    sections = [s for n in names for s in _sections(n, [r for r in results if r.experiment == n])]
    only = "Only synthetic data was used. For the two real sets, give their folder with --data."
    return Report("The paper's experiments", lead, sections, [] if real else [only])


def _sections(name: str, results: list[Measured]) -> Iterator[Section]:
    experiment = EXPERIMENTS[name]
    methods = list(dict.fromkeys(result.method for result in results))
    cells = {
        (r.panel, r.x, r.method): f"{r.fairness.mean:.3f} ({r.ndcg.mean:.3f})" for r in results
    }
    places = dict.fromkeys((result.panel, result.x) for result in results)
    rows = [
        [
            panel,
            f"{x:g}" if experiment.x_label else "",
            *(cells.get((panel, x, m), "") for m in methods),
        ]
        for panel, x in places
    ]
    if name == "tolerance":
        yield Section("Fairness against relevance", panels=_panels(results, "NDCG"), brief=False)
    header = ["data", experiment.x_label, *methods]
    panels = _panels(results, experiment.x_label or "NDCG")
    yield Section(experiment.title, f"The metric is {experiment.metric}.", header, rows, panels)


def _panels(results: list[Measured], x_label: str) -> list[Panel]:
    panels = []
    for title in dict.fromkeys(result.panel for result in results):
        series = []
        for method in dict.fromkeys(result.method for result in results):
            line = [r for r in results if (r.panel, r.method) == (title, method)]
            x = [r.ndcg.mean if x_label == "NDCG" else r.x for r in line]
            y, errors = [r.fairness.mean for r in line], [r.fairness.error for r in line]
            series.append(Series(method, x, y, errors))
        panels.append(Panel(title, x_label, results[0].metric, series))
    return panels
