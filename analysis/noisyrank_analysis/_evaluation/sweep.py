"""Measures every method and setting on a user's own queries."""

import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from noisyrank import InputError, Policy, metrics
from noisyrank._arrays import Floats, Indices
from noisyrank._groups import Groups, resolve_groups
from noisyrank._policy import Method
from noisyrank_analysis._evaluation.queries import Query
from noisyrank_analysis._samples import Mean, Progress, Setting, Trial, on_all_cores, run_trials

Basis = Literal["true_labels", "expected_under_p"]
METHODS = (*get_args(Method), "clean_fair")
_TOLERANCES = (1.0, 1.1, 1.25, 1.5)
_BUDGETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)

_Measures = dict[str, float]


@dataclass(frozen=True)
class Row:
    """One setting's means over the queries."""

    method: str
    setting: str
    policy: dict[str, Any]
    ndcg: Mean
    relaxed: float
    fairness: dict[Basis, dict[str, Mean]]


@dataclass(frozen=True)
class Evaluation:
    queries: int
    groups: list[str]
    basis: Basis
    """What the choice, the depths and the least fair queries were measured on."""
    rows: list[Row]
    """The first is the original order."""
    goal: float | None
    chosen: Row
    """The fairest of our two methods that meets the goal, or with no goal the policy as given."""
    windows: dict[int, Row]
    share_by_depth: dict[str, list[list[float]]]
    coverage: list[float]
    """Each query's."""
    least_fair: list[tuple[str, float, float]]
    """Queries, with their risk difference before and after."""


def settings_for(policy: Policy, methods: Collection[str], goal: float | None) -> Iterator[Setting]:
    def one(method: str, detail: str = "", **changes: Any) -> Setting:
        return Setting(method, policy.replace(method=method, **changes), detail)

    yield one("unconstrained")
    for method in METHODS:
        if (methods and method not in methods and method != policy.method) or policy.unfit_for(
            method
        ):
            continue
        if method == "risk_aware":
            for loss in sorted({*_BUDGETS, policy.max_relevance_loss, goal or 0.05}):
                yield one(method, f"max_relevance_loss {loss:g}", max_relevance_loss=loss)
        elif method in ("noise_resilient", "csv", "sj", "mc"):
            for tolerance in sorted({*_TOLERANCES, policy.tolerance}):
                yield one(method, f"tolerance {tolerance:g}", tolerance=tolerance)
            if method == "csv" and policy.imputation != "sampled":
                yield replace(one(method, imputation="sampled"), name="csv, sampled labels")
        elif method == "clean_fair":
            yield replace(one("csv"), name=method, clean=True)
        elif method != "unconstrained":
            yield one(method)


def evaluate_queries(
    queries: Sequence[Query],
    policy: Policy,
    methods: Collection[str] = (),
    goal: float | None = None,
    progress: Progress = lambda done: None,
) -> Evaluation:
    """`progress` counts to twice the number of queries."""
    if not queries:
        raise InputError("no query has any hits to re-rank")
    labelled = any(q.candidates.labels is not None and q.candidates.labels.any() for q in queries)
    basis: Basis = "true_labels" if labelled else "expected_under_p"
    settings = [s for s in settings_for(policy, methods, goal) if labelled or not s.clean]
    results = _measure_all(queries, settings, labelled, progress)
    rows = [_row(setting, column) for setting, column in zip(settings, results, strict=True)]
    at = _choice(rows, settings, policy, goal, basis)

    best, most = settings[at], max(len(query.candidates.scores) for query in queries)
    sizes = {min(int(policy.window_size * factor), most) for factor in (0.25, 0.5, 1, 2, 4)}
    windows = sorted({max(size, policy.top_n) for size in sizes})
    wider = [replace(best, policy=best.policy.replace(window=size)) for size in windows]
    by_window = _measure_all(queries, wider, labelled, lambda done: progress(len(queries) + done))

    before, after = ([r.fairness[basis]["risk_difference"] for r in results[i]] for i in (0, at))
    return Evaluation(
        queries=len(queries),
        groups=policy.groups,
        basis=basis,
        rows=rows,
        goal=goal,
        chosen=rows[at],
        windows=dict(zip(windows, map(_row, wider, by_window), strict=True)),
        share_by_depth={"before": _by_depth(results[0]), "after": _by_depth(results[at])},
        coverage=[_coverage(query, policy) for query in queries],
        least_fair=sorted(
            zip((query.text for query in queries), before, after, strict=True), key=lambda q: q[2]
        )[:10],
    )


def _choice(
    rows: list[Row], settings: list[Setting], policy: Policy, goal: float | None, basis: Basis
) -> int:
    if goal is None:
        if policy.method == "risk_aware":  # The sweep spells its budget out.
            policy = policy.replace(max_relevance_loss=policy.max_relevance_loss)
        return [setting.policy for setting in settings].index(policy)
    ours = ("unconstrained", "noise_resilient", "risk_aware")
    fit = [at for at, r in enumerate(rows) if r.method in ours and r.ndcg.mean >= 1 - goal - 1e-9]
    return max(fit, key=lambda at: rows[at].fairness[basis]["risk_difference"].mean)


@dataclass(frozen=True)
class _Result:
    trial: Trial
    fairness: dict[Basis, _Measures]
    ranked: Floats
    """The top n's membership: true if there are labels, and otherwise P."""
    blocks: list[slice]


def _measure_all(
    queries: Sequence[Query], settings: list[Setting], labelled: bool, progress: Progress
) -> list[tuple[_Result, ...]]:
    """For each setting, each query's result."""
    work = functools.partial(_measure, settings, labelled)
    return list(zip(*on_all_cores(work, list(enumerate(queries)), progress), strict=True))


def _measure(settings: list[Setting], labelled: bool, numbered: tuple[int, Query]) -> list[_Result]:
    seed, query = numbered
    results = []
    for setting in settings:
        policy = setting.policy
        case = query.candidates.first(policy.window_size)
        groups = resolve_groups(case.probabilities, policy, case.collection_shares)
        if _coverage(query, policy) < policy.min_coverage - 1e-12:  # The stage would stand aside.
            trial = Trial(np.arange(min(policy.top_n, len(case.scores))), 1.0, relaxed=False)
        else:
            [trial] = run_trials(case, [setting], seed)
        ranked = groups.probabilities[trial.top]
        worlds = [metrics.sampled(ranked[:, block], seed=seed) for block in groups.blocks]
        fairness: dict[Basis, _Measures] = {"expected_under_p": _fairness(worlds, groups, policy)}
        if labelled and case.labels is not None:
            ranked = _true(case.labels, trial.top, policy)
            truth = [ranked[:, block] for block in groups.blocks]
            known = {"labelled": float(ranked.sum() / len(ranked) / len(truth))}
            fairness["true_labels"] = _fairness(truth, groups, policy) | known
        results.append(_Result(trial, fairness, ranked, groups.blocks))
    return results


def _true(labels: Floats, top: Indices, policy: Policy) -> Floats:
    return resolve_groups(labels[top], policy, labels.mean(axis=0)).probabilities


def _fairness(memberships: list[Floats], groups: Groups, policy: Policy) -> _Measures:
    """Each metric is the mean over the attributes."""
    pairs = [(m, groups.shares[block]) for m, block in zip(memberships, groups.blocks, strict=True)]
    values = {
        "risk_difference": [metrics.proportional_risk_difference(*pair) for pair in pairs],
        "selection_lift": list(map(metrics.selection_lift, memberships)),
        "ndkl": [metrics.ndkl(*pair) for pair in pairs],
        "min_skew": [metrics.skew(*pair).min() for pair in pairs],
    }
    exposure = np.concatenate(list(map(metrics.exposure, memberships))).tolist()
    return {name: float(np.mean(each)) for name, each in values.items()} | {
        f"exposure {name}": share for name, share in zip(policy.groups, exposure, strict=True)
    }


def _coverage(query: Query, policy: Policy) -> float:
    return float(query.known[: policy.window_size].mean(axis=0).min())


def _row(setting: Setting, results: Sequence[_Result]) -> Row:
    return Row(
        setting.name,
        setting.detail,
        setting.policy.model_dump(exclude_defaults=True),
        Mean.of([result.trial.ndcg for result in results]),
        float(np.mean([result.trial.relaxed for result in results])),
        {
            basis: {name: Mean.of([r.fairness[basis][name] for r in results]) for name in measures}
            for basis, measures in results[0].fairness.items()
        },
    )


def _by_depth(results: Sequence[_Result]) -> list[list[float]]:
    """Each group's share of the top k, for each k, over all the queries."""
    totals = np.zeros((max(len(r.ranked) for r in results), results[0].ranked.shape[1]))
    for result in results:
        totals[: len(result.ranked)] += result.ranked
    shares = totals.cumsum(axis=0)
    for block in results[0].blocks:
        shares[:, block] /= np.maximum(shares[:, block].sum(axis=1, keepdims=True), 1e-12)
    return list(shares.T.round(4).tolist())
