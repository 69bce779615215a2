"""Measures every method and setting on a user's own queries."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, get_args

from noisyrank import Policy
from noisyrank._policy import OUR_METHODS, Method
from noisyrank_analysis._evaluation.measurement import Basis, QuerySet, Row, by_depth
from noisyrank_analysis._evaluation.recommendation import (
    HoldoutSplit,
    base_policy,
    recommend,
    tuned_setting,
)
from noisyrank_analysis._evaluation.within_queries import QueryChange, query_changes
from noisyrank_analysis._samples import Progress, Setting

METHODS = (*get_args(Method), "clean_fair")
_TOLERANCES = (1.0, 1.1, 1.25, 1.5)
_BUDGETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_TURNS = 16


@dataclass(frozen=True)
class Evaluation:
    queries: int
    groups: list[str]
    basis: Basis
    """What the choice, the depths and the least fair queries were measured on."""
    rows: list[Row]
    """The first is the original order. A tuned one is measured on the held-out queries alone."""
    goal: float | None
    chosen: Row
    """The recommendation, on held-out queries. With no goal, the policy as given, on all."""
    windows: dict[int, Row]
    share_by_depth: dict[str, list[list[float]]]
    coverage: list[float]
    """The coverage of each query."""
    least_fair: list[tuple[str, float, float]]
    """Queries, with their closeness before and after."""
    targets: dict[str, float]
    labels: int
    """How many documents have a label that can judge P."""
    labels_in_p: int
    """How many have one that cannot, because it is their P."""
    held_out: Row | None
    """The original order on the held-out queries, if there are enough to hold some out."""
    tuned: Row | None
    remedies: dict[str, Row]
    """One policy with one ranking, with turns and with tuning, on the same queries."""
    by_query: list[QueryChange]
    """What the chosen policy does in every query."""

    def before(self, row: Row) -> Row:
        """The original order, on the same queries."""
        return self.held_out if self.held_out and row.queries < self.queries else self.rows[0]


def settings_for(policy: Policy, methods: Collection[str], goal: float | None) -> Iterator[Setting]:
    def one(method: str, detail: str = "", **changes: Any) -> Setting:
        return Setting(method, policy.replace(method=method, **changes), detail)

    # Prices suit only what they were tuned for.
    given, policy = policy, policy.replace(prices=None)
    yield one("unconstrained")
    if given.prices:
        yield Setting(given.method, given, "as given")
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
    query_set: QuerySet,
    policy: Policy,
    methods: Collection[str] = (),
    goal: float | None = None,
    progress: Progress = lambda done: None,
    *,
    tuning: bool = True,
) -> Evaluation:
    """`progress` counts to twice the number of queries."""
    queries, halves = query_set.queries, HoldoutSplit.of(len(query_set.queries))
    basis: Basis = "true_labels" if query_set.labelled else "expected_under_p"
    settings = [s for s in settings_for(policy, methods, goal) if query_set.labelled or not s.clean]
    base = base_policy(policy, goal)
    if tuned := tuned_setting(query_set, halves, base) if tuning else None:
        settings.append(tuned)
    # These are only compared. Whether users should see different pages is not for a score to say.
    compared = _with_and_without_turns(base, policy.turns if policy.turns > 1 else _TURNS)
    measured = query_set.measure([*settings, *compared], progress)
    results = measured[: len(settings)]
    remedies = {
        setting.detail: query_set.row(setting, [each[at] for at in halves.measuring])
        for setting, each in zip(compared, measured[len(settings) :], strict=True)
    }
    held = [[each[at] for at in halves.measuring] for each in results]
    rows = [
        query_set.row(setting, some if setting is tuned else every)
        for setting, every, some in zip(settings, results, held, strict=True)
    ]
    if goal is None:
        at, shown = _as_given(settings, policy), [list(each) for each in results]
    else:
        at, shown = recommend(query_set, halves, settings, results, goal), held

    best, most = settings[at], max(len(query.candidates.scores) for query in queries)
    sizes = {min(int(policy.window_size * factor), most) for factor in (0.25, 0.5, 1, 2, 4)}
    windows = sorted({max(size, policy.top_n) for size in sizes})
    wider = [replace(best, policy=best.policy.replace(window=size)) for size in windows]
    by_window = query_set.measure(wider, lambda done: progress(len(queries) + done))
    before, after = ([r.fairness[basis]["closeness"] for r in results[i]] for i in (0, at))
    texts = (query.text for query in queries)
    return Evaluation(
        queries=len(queries),
        groups=policy.groups,
        basis=basis,
        rows=rows,
        goal=goal,
        chosen=query_set.row(best, shown[at]),
        windows={
            size: query_set.row(setting, [each[result.query] for result in shown[at]])
            for size, setting, each in zip(windows, wider, by_window, strict=True)
        },
        share_by_depth={"before": by_depth(shown[0]), "after": by_depth(shown[at])},
        coverage=[query.coverage(policy) for query in queries],
        least_fair=sorted(zip(texts, before, after, strict=True), key=lambda q: q[2])[:10],
        targets=query_set.document_set.targets,
        labels=int(query_set.document_set.labels.any(axis=1).sum()),
        labels_in_p=query_set.document_set.labels_in_p,
        held_out=query_set.row(settings[0], held[0]) if halves.apart else None,
        tuned=rows[-1] if tuned else None,
        remedies=remedies | ({"tuned prices": rows[-1]} if tuned else {}),
        by_query=query_changes(queries, policy.groups, results[0], results[at]),
    )


def _with_and_without_turns(policy: Policy, turns: int) -> list[Setting]:
    if policy.method not in OUR_METHODS:
        return []
    rotating = Setting(policy.method, policy.replace(turns=turns), f"{turns} turns")
    return [Setting(policy.method, policy, "one ranking"), rotating]


def _as_given(settings: list[Setting], policy: Policy) -> int:
    """The sweep's policies give their budgets explicitly, so they never equal the user's."""
    spelled_out = policy.replace(max_relevance_loss=policy.max_relevance_loss)
    return next(at for at, s in enumerate(settings) if s.policy in (policy, spelled_out))
