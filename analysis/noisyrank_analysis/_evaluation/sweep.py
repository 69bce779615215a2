"""Measures every method and setting on a user's own queries."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from noisyrank import Policy
from noisyrank._arrays import Indices
from noisyrank._policy import OUR_METHODS, Method
from noisyrank_analysis._evaluation.judged import Change
from noisyrank_analysis._evaluation.measurement import Basis, QuerySet, Result, Row
from noisyrank_analysis._evaluation.recommendation import (
    HoldoutSplit,
    Recommendation,
    base_policy,
    recommend,
    tuned_setting,
)
from noisyrank_analysis._evaluation.within_queries import QueryChange, query_changes
from noisyrank_analysis._samples import ROTATION, Cores, Progress, Setting, silently
from noisyrank_analysis._scorecard import ByPage

METHODS = (*get_args(Method), "clean_fair", ROTATION)
_USUAL = (*OUR_METHODS, ROTATION)
_TOLERANCES = (1.0, 1.1, 1.25, 1.5)
_BUDGETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_TURNS, _LISTED = 16, 10
_Results = Sequence[Result]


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
    closeness_gain: Change
    """What it adds to each of those queries' closeness."""
    passed_over: dict[str, str]
    """Why each other setting of our methods was not recommended."""
    windows: dict[int, Row]
    share_by_depth: dict[str, list[list[float]]]
    share_by_page: dict[str, ByPage]
    coverage: list[float]
    """The coverage of each query."""
    least_fair: list[tuple[str, float, float]]
    """Queries, with their closeness before and after."""
    judged_worst: list[tuple[str, float, float, float]]
    """The queries whose judged NDCG falls most: before, after, and the part that is unjudged."""
    over_rotation: Change | None
    """The chosen policy's closeness, less that of a random rotation at the same cost."""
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


Orders = dict[str, list[Indices]]
"""For each setting, each query's top n. Of several turns it is the first."""


def settings_for(policy: Policy, methods: Collection[str], goal: float | None) -> Iterator[Setting]:
    def one(method: str, detail: str = "", **changes: Any) -> Setting:
        return Setting(method, policy.replace(method=method, **changes), detail)

    # Prices suit only what they were tuned for.
    given, policy = policy, policy.replace(prices=None)
    yield one("unconstrained")
    if given.prices or given.method not in (*methods, "unconstrained"):
        yield Setting(given.method, given, "as given")
    for method in methods:
        if method in ("unconstrained", ROTATION) or policy.unfit_for(method):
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
        else:
            yield one(method)


@dataclass
class Sweep:
    query_set: QuerySet
    policy: Policy
    methods: Collection[str] = ()
    """Only these are tried. Without any, our own two and the random rotation are."""
    goal: float | None = None
    tuning: bool = True
    progress: Progress = silently
    """It counts to twice the number of queries."""
    orders: Orders = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.methods = [method for method in METHODS if method in (self.methods or _USUAL)]
        ranking = [
            m for m in self.methods if m in get_args(Method) and not self.policy.unfit_for(m)
        ]
        if ranking and self.policy.method not in ranking and ROTATION not in self.methods:
            self.policy = self.policy.replace(method=ranking[-1], prices=None)
        self._halves = HoldoutSplit.of(len(self.query_set.queries))
        self._basis: Basis = "true_labels" if self.query_set.labelled else "expected_under_p"

    def run(self) -> Evaluation:
        with Cores() as cores:
            settings, results, tuned, remedies = self._measure_all(cores)
            if self.goal is None:
                recommendation = Recommendation(_as_given(settings, self.policy), {})
            else:
                recommendation = recommend(
                    self.query_set, self._halves, settings, results, self.goal
                )
            best, chosen = settings[recommendation.chosen], results[recommendation.chosen]
            windows, rotation = self._measure_around(cores, best, chosen)
        self.orders = {
            s.title: [r.trial.top for r in each] for s, each in zip(settings, results, strict=True)
        }
        row, queries, documents = (
            self.query_set.row,
            self.query_set.queries,
            self.query_set.document_set,
        )
        rows = [
            row(setting, self._held_out(each) if setting is tuned else each)
            for setting, each in zip(settings, results, strict=True)
        ]
        tuned_row = rows[-1] if tuned else None
        if rotation:
            rows.append(
                row(
                    Setting(
                        ROTATION,
                        self.policy.replace(method="unconstrained"),
                        f"at the cost of {best.title}",
                    ),
                    rotation,
                )
            )
        original = results[0]
        closeness = zip(
            (q.text for q in queries),
            self._closeness(original),
            self._closeness(chosen),
            strict=True,
        )
        depths = {
            side: self.query_set.depths(self.policy, self._shown(each))
            for side, each in {"before": original, "after": chosen}.items()
        }
        return Evaluation(
            queries=len(queries),
            groups=self.policy.groups,
            basis=self._basis,
            rows=rows,
            goal=self.goal,
            chosen=row(best, self._shown(chosen)),
            closeness_gain=self._gain(original, chosen),
            passed_over={settings[at].title: why for at, why in recommendation.passed_over.items()},
            windows={s.policy.window_size: row(s, self._shown(each)) for s, each in windows},
            share_by_depth={side: each.by_depth() for side, each in depths.items()},
            share_by_page={side: each.by_page() for side, each in depths.items()},
            coverage=[query.coverage(self.policy) for query in queries],
            least_fair=sorted(closeness, key=lambda query: query[2])[:_LISTED],
            judged_worst=self._judged_worst(chosen),
            over_rotation=self._gain(rotation, chosen) if rotation else None,
            targets=documents.targets,
            labels=int(documents.labels.any(axis=1).sum()),
            labels_in_p=documents.labels_in_p,
            held_out=row(settings[0], self._held_out(original)) if self._halves.apart else None,
            tuned=tuned_row,
            remedies=remedies | ({"tuned prices": tuned_row} if tuned_row else {}),
            by_query=query_changes(queries, self.policy.groups, original, chosen),
        )

    def _measure_all(
        self, cores: Cores
    ) -> tuple[list[Setting], list[_Results], Setting | None, dict[str, Row]]:
        """Tuning runs here, while the other cores measure the settings that need none."""
        query_set, base = self.query_set, base_policy(self.policy, self.goal)
        listed = settings_for(self.policy, self.methods, self.goal)
        settings = [setting for setting in listed if query_set.labelled or not setting.clean]
        is_wanted = base.method in OUR_METHODS and base.method in self.methods
        # These are only compared. Whether users should see different pages is not for a score to
        # say.
        compared = _with_and_without_turns(base, self.policy.turns) if is_wanted else []
        untuned = [*settings, *compared]
        waiting = query_set.begin(cores, lambda query: untuned, self.progress)
        tuned = tuned_setting(query_set, self._halves, base) if is_wanted and self.tuning else None
        of_tuned = query_set.begin(cores, lambda query: [tuned], silently) if tuned else list
        measured = waiting()
        remedies = {
            setting.detail: query_set.row(setting, self._held_out(each))
            for setting, each in zip(compared, measured[len(settings) :], strict=True)
        }
        results: list[_Results] = [*measured[: len(settings)], *of_tuned()]
        return [*settings, *filter(None, [tuned])], results, tuned, remedies

    def _measure_around(
        self, cores: Cores, best: Setting, chosen: _Results
    ) -> tuple[list[tuple[Setting, _Results]], _Results]:
        """The chosen setting with other windows, and a random rotation that costs what it does."""
        policy, queries = self.policy, self.query_set.queries
        if best.name == "unconstrained":
            return [], []
        most = max(len(query.candidates.scores) for query in queries)
        sizes = {min(int(policy.window_size * factor), most) for factor in (0.25, 0.5, 1, 2, 4)}
        windows = sorted({max(size, policy.top_n) for size in sizes})
        wider = [replace(best, policy=best.policy.replace(window=size)) for size in windows]
        turning = policy.replace(method="unconstrained", prices=None, turns=_TURNS)

        def settings(query: int) -> list[Setting]:
            spent = {"max_relevance_loss": max(1 - chosen[query].trial.ndcg, 0)}
            rotation = Setting(ROTATION, turning.model_copy(update=spent))
            return [*wider, rotation] if ROTATION in self.methods else wider

        measured = self.query_set.begin(
            cores, settings, lambda done: self.progress(len(queries) + done)
        )()
        rotation = measured[-1] if ROTATION in self.methods else ()
        return list(zip(wider, measured, strict=False)), rotation

    def _held_out(self, results: _Results) -> list[Result]:
        return [results[at] for at in self._halves.measuring]

    def _shown(self, results: _Results) -> _Results:
        """A recommendation is measured only on the queries that did not choose it."""
        return results if self.goal is None else self._held_out(results)

    def _closeness(self, results: _Results) -> list[float]:
        return [result.fairness[self._basis]["closeness"] for result in results]

    def _gain(self, before: _Results, after: _Results) -> Change:
        old, new = (self._closeness(self._shown(each)) for each in (before, after))
        counts = [result.count for result in self._shown(after)]
        return Change.of([b - a for a, b in zip(old, new, strict=True)], counts)

    def _judged_worst(self, chosen: _Results) -> list[tuple[str, float, float, float]]:
        pages = [(self.query_set.queries[r.query].text, r.judged) for r in chosen if r.judged]
        falling = [(text, p.before, p.after, p.unjudged) for text, p in pages if p.after < p.before]
        return sorted(falling, key=lambda query: query[2] - query[1])[:_LISTED]


def _with_and_without_turns(policy: Policy, turns: int) -> list[Setting]:
    turns = turns if turns > 1 else _TURNS
    rotating = Setting(policy.method, policy.replace(turns=turns), f"{turns} turns")
    return [Setting(policy.method, policy, "one ranking"), rotating]


def _as_given(settings: list[Setting], policy: Policy) -> int:
    return next(at for at, setting in enumerate(settings) if setting.policy == policy)
