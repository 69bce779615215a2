"""The experiments of Mehrotra and Vishnoi, and one of ours on their data."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from noisyrank import Policy
from noisyrank_analysis._paper import paper_data as data
from noisyrank_analysis._samples import Setting

PAPER = "noise_resilient"
_SPANS = (0, 0.1, 0.2, 0.4, 0.7, 1)
"""Where tolerance lies between 1 and the number of groups, at which it binds nothing."""


@dataclass(frozen=True)
class Point:
    """One place on one panel: a source of lists, and the ways to rank each."""

    panel: str
    x: float
    source: data.Source
    settings: tuple[Setting, ...]


@dataclass(frozen=True)
class Experiment:
    title: str
    x_label: str
    points: Callable[[Path | None], Iterator[Point]]
    metric: str = "risk difference"


def _policy(groups: int, **settings: Any) -> Policy:
    targets = {"group": list(map(str, range(groups)))}
    as_in_the_paper = Policy(
        targets=targets, shares="equal", top_n=25, draws=1, max_relevance_loss=1
    )
    return as_in_the_paper.replace(**settings)


def _baselines(policy: Policy) -> tuple[Setting, ...]:
    """The paper's method as it ran it, with one draw, then ours at its NDCG, then its baselines."""
    ours = policy.replace(method="risk_aware", tolerance=1, draws=32)
    baselines = ["csv", "sj", "mc", *["det_greedy"] * (policy.tolerance == 1), "unconstrained"]
    return (
        Setting(PAPER, policy),
        Setting("risk_aware, same NDCG", ours, budget_of=PAPER),
        *(Setting(m, policy.replace(method=m)) for m in baselines if not policy.unfit_for(m)),
        Setting("clean_fair", policy.replace(method="csv"), clean=True),
    )


def _sets(folder: Path | None) -> Mapping[tuple[str, int], data.Source]:
    return {(n, 4 if n == "chess" else 2): each for n, each in data.paper_sources(folder).items()}


def _tolerance(
    folder: Path | None, spans: tuple[float, ...] = _SPANS, **more: Any
) -> Iterator[Point]:
    for (name, groups), source in _sets(folder).items():
        for tolerance in (round(1 + span * (groups - 1), 2) for span in spans):
            yield Point(
                name, tolerance, source, _baselines(_policy(groups, tolerance=tolerance, **more))
            )


def _length(folder: Path | None) -> Iterator[Point]:
    for (name, groups), source in _sets(folder).items():
        for top_n in (10, 30, 50):
            yield Point(name, top_n, source, _baselines(_policy(groups, top_n=top_n)))


def _overlapping(folder: Path | None) -> Iterator[Point]:
    targets = {"gender": ["woman", "other"], "race": ["nonwhite", "white"]}
    if folder:
        source = data.chess(folder, overlapping=True)
        for tolerance in (1, 1.2, 1.4, 1.7, 2):
            policy = _policy(2, targets=targets, tolerance=tolerance)
            yield Point("chess", tolerance, source, _baselines(policy))


def _randomised_response(folder: Path | None) -> Iterator[Point]:
    if folder:
        pool = data.Occupations.read(folder).source()
        for rate in (0, 0.1, 0.2, 0.3, 0.4):
            source = functools.partial(data.randomised_response, pool, rate)
            yield Point("occupations", rate, source, _baselines(_policy(2)))


def _scrambled(folder: Path | None) -> Iterator[Point]:
    if folder:
        source = data.Occupations.read(folder).scrambled()
        for top_n in (10, 25, 30):
            yield Point("occupations", top_n, source, _baselines(_policy(2, top_n=top_n)))


def _false_discovery(folder: Path | None) -> Iterator[Point]:
    for gap in (0.05, 0.1, 0.2):
        yield Point(
            "synthetic", gap, functools.partial(data.uneven_errors, gap), _baselines(_policy(2))
        )


def _many_groups(folder: Path | None) -> Iterator[Point]:
    for groups in (4, 6, 8, 10):
        source = functools.partial(data.many_groups, groups)
        yield Point("synthetic", groups, source, _baselines(_policy(groups)))


def _risk_aware(folder: Path | None) -> Iterator[Point]:
    for (name, groups), source in _sets(folder).items():
        paper, matched, *_ = _baselines(_policy(groups))
        served = Setting("noise_resilient, best of 32", paper.policy.replace(draws=32))
        also = replace(matched, name="risk_aware, same NDCG as best of 32", budget_of=served.name)
        free = Setting("risk_aware, any NDCG", matched.policy.replace(max_relevance_loss=1))
        yield Point(name, 1, source, (paper, matched, served, also, free))


_PHI = "tolerance φ"
EXPERIMENTS = {
    "tolerance": Experiment("Fairness and relevance as the bounds tighten", _PHI, _tolerance),
    "selection-lift": Experiment("Selection lift", _PHI, _tolerance, "selection lift"),
    "length": Experiment("Lists of 10, 30 and 50", "n", _length),
    "scrambled": Experiment("Occupations with scrambled labels", "n", _scrambled),
    "overlapping": Experiment("Overlapping groups", _PHI, _overlapping),
    "proportional": Experiment(
        "Proportional bounds",
        _PHI,
        functools.partial(_tolerance, spans=(0, 0.2, 0.7), shares="collection"),
        "proportional risk difference",
    ),
    "randomised-response": Experiment("Randomised response", "flip rate η", _randomised_response),
    "false-discovery": Experiment("Uneven false-discovery rates", "gap Δ", _false_discovery),
    "many-groups": Experiment("Four to ten groups", "groups", _many_groups),
    "risk-aware": Experiment("The risk-aware method against the paper's", "", _risk_aware),
}
