"""One setting's figures over some queries."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal

import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import Floats, attention_shares
from noisyrank._prefixes import Prefixes, draw_memberships
from noisyrank._problem import Groups, crossed
from noisyrank_analysis._evaluation.judged import JudgedNdcg, JudgedPage
from noisyrank_analysis._evaluation.queries import Query
from noisyrank_analysis._samples import Cores, Mean, Progress, Setting, Trial, run_trials, silently
from noisyrank_analysis._scorecard import Card, Depths, DocumentSet, GroupShares, corrected_targets

Basis = Literal["true_labels", "expected_under_p"]


@dataclass(frozen=True)
class Row:
    """One setting's means over some queries."""

    method: str
    setting: str
    policy: dict[str, Any]
    ndcg: Mean
    relaxed: float
    fairness: dict[Basis, dict[str, Mean]]
    """Under `true_labels`, a document with no label has one imputed."""
    queries: int
    scorecard: dict[str, GroupShares]
    unknown: float
    unsure: float
    imputed: dict[str, dict[str, float]]
    exposure_gap: Mean
    """The part of a single query's exposure that would have to change hands to meet the targets."""
    first_gap: Mean
    effective_queries: float
    """Fewer than `queries` where a few popular ones carry most of the weight."""
    judged_ndcg: JudgedNdcg | None = None

    @property
    def card(self) -> Card:
        return Card(self.scorecard, self.unknown, self.unsure, self.imputed, self.effective_queries)

    @property
    def closeness(self) -> float:
        return self.fairness.get("true_labels", self.fairness["expected_under_p"])["closeness"].mean

    @property
    def name(self) -> str:
        return f"{self.method} ({self.setting})" if self.setting else self.method


@dataclass(frozen=True)
class Result:
    query: int
    trial: Trial
    fairness: dict[Basis, dict[str, float]]
    ranked: Floats
    """The membership of each position, as well as it is known, averaged over the turns."""
    blocks: list[slice]
    targets: Floats
    count: float
    exposure: Floats
    judged: JudgedPage | None = None

    @property
    def exposure_gap(self) -> float:
        return self._gap(self.exposure)

    @property
    def first_gap(self) -> float:
        return self._gap(self.ranked[0])

    def _gap(self, shares: Floats) -> float:
        return float(np.abs(shares - self.targets).sum()) / 2 / len(self.blocks)


class QuerySet:
    """Some queries, and what is known of their documents."""

    def __init__(self, queries: Sequence[Query], policy: Policy) -> None:
        if not queries:
            raise InputError("no query has any hits to re-rank")
        self.queries = queries
        counts = [query.count for query in queries]
        self.document_set = DocumentSet([query.candidates for query in queries], policy, counts)
        self.labelled = self.document_set.is_judged

    def measure(
        self, settings: list[Setting], progress: Progress = silently
    ) -> list[tuple[Result, ...]]:
        """For each setting, each query's result."""
        with Cores() as cores:
            return self.begin(cores, lambda query: settings, progress)()

    def begin(
        self, cores: Cores, settings: Callable[[int], list[Setting]], progress: Progress
    ) -> Callable[[], list[tuple[Result, ...]]]:
        """Start measuring, with each query's own settings. The function waits for the results."""
        documents, work = self.document_set, []
        for at, (query, rows) in enumerate(zip(self.queries, documents.rows, strict=True)):
            if self.labelled:
                labelled = _with_labels(query, documents.known[rows])
                work.append(
                    _Work(at, labelled, settings(at), documents.likely[rows], documents.missed[at])
                )
            else:
                work.append(_Work(at, query, settings(at)))
        results = cores.map(_Work.results, work, progress)
        return lambda: list(zip(*results, strict=True))

    def depths(self, policy: Policy, results: Sequence[Result]) -> Depths:
        depths, documents = Depths(policy, policy.groups), self.document_set
        for result in results:
            case = self.queries[result.query].candidates
            orders = np.array([case.order(top) for top in result.trial.tops])
            rows = documents.rows[result.query][orders[:, : policy.window_size]]
            depths.add(documents.membership[rows].mean(axis=0), result.count)
        return depths

    def row(self, setting: Setting, results: Sequence[Result]) -> Row:
        card = self.document_set.card([(result.query, result.trial.tops) for result in results])
        mean = functools.partial(Mean.of, weights=[result.count for result in results])
        return Row(
            setting.name,
            setting.detail,
            setting.policy.model_dump(exclude_defaults=True),
            mean([result.trial.ndcg for result in results]),
            mean([result.trial.relaxed for result in results]).mean,
            {
                basis: {name: mean([r.fairness[basis][name] for r in results]) for name in names}
                for basis, names in results[0].fairness.items()
            },
            len(results),
            card.groups,
            card.unknown,
            card.unsure,
            card.likely,
            mean([result.exposure_gap for result in results]),
            mean([result.first_gap for result in results]),
            card.searches,
            JudgedNdcg.of([r.judged for r in results], [r.count for r in results]),
        )


def _with_labels(query: Query, labels: Floats) -> Query:
    return replace(query, candidates=replace(query.candidates, labels=labels))


def before_and_after(policy: Policy) -> list[Setting]:
    return [Setting(p.method, p) for p in (policy.replace(method="unconstrained"), policy)]


@dataclass(frozen=True)
class _Work:
    """One query, to be ranked in several ways."""

    number: int
    query: Query
    settings: list[Setting]
    likely: Floats | None = None
    missed: Floats | None = None

    def results(self) -> list[Result]:
        """Many settings give the same page, which is then measured only once."""
        results: list[Result] = []
        measured: dict[tuple[int, bytes], Result] = {}
        groups: dict[int, Groups] = {}
        for setting in self.settings:
            trial, window = self._trial(setting), setting.policy.window_size
            if window not in groups:
                groups[window] = self._groups(setting.policy)
            key = window, trial.tops.tobytes()
            if key not in measured:
                measured[key] = self._measured(trial, setting.policy, groups[window])
            results.append(replace(measured[key], trial=trial))
        return results

    def _trial(self, setting: Setting) -> Trial:
        policy = setting.policy
        case = self.query.candidates.first(policy.window_size)
        if self.query.covered(policy):
            return run_trials(case, [setting], self.number)[0]
        # The stage would stand aside.
        return Trial(np.arange(min(policy.top_n, len(case.scores)))[None], 1.0, relaxed=0)

    def _groups(self, policy: Policy) -> Groups:
        return self.query.candidates.first(policy.window_size).groups(policy)

    def _measured(self, trial: Trial, policy: Policy, groups: Groups) -> Result:
        query, seed = self.query, self.number
        case = query.candidates.first(policy.window_size)
        ranked = groups.probabilities[trial.tops]
        fairness: dict[Basis, dict[str, float]] = {
            "expected_under_p": _fairness(ranked, groups, policy, seed)
        }
        if self.likely is not None and self.missed is not None and case.labels is not None:
            ranked = crossed(self.likely[trial.tops], policy)
            known = crossed(case.labels[trial.tops], policy).sum(axis=2).mean()
            due = groups.shares[: len(policy.columns)]
            groups = replace(groups, shares=corrected_targets(due, self.missed, policy))
            fairness["true_labels"] = _fairness(ranked, groups, policy, seed)
            fairness["true_labels"]["labelled"] = float(known / len(groups.blocks))
        judged = JudgedPage.of(query, trial.tops, policy.top_n)
        shown = ranked.mean(axis=0)
        exposure = attention_shares(len(shown), policy.attention) @ shown
        return Result(
            seed,
            trial,
            fairness,
            shown,
            groups.blocks,
            groups.shares,
            query.count,
            exposure,
            judged,
        )


def _fairness(ranked: Floats, groups: Groups, policy: Policy, seed: int) -> dict[str, float]:
    """Each metric is the mean over the attributes, and over memberships drawn from each turn."""
    draws = 200 // len(ranked) if (ranked % 1).any() else 1
    values: dict[str, list[float]] = defaultdict(list)
    exposure: list[float] = []
    for block in groups.blocks:
        prefixes = Prefixes(draw_memberships(ranked[..., block], draws, seed))
        targets = groups.shares[block]
        values["closeness"].append(prefixes.closenesses(targets).mean())
        values["risk_difference"].append(prefixes.proportional_risk_differences(targets).mean())
        values["selection_lift"].append(prefixes.selection_lift())
        values["ndkl"].append(prefixes.ndkl(targets))
        values["min_skew"].append(prefixes.skew(targets).min())
        exposure += prefixes.exposure(policy.attention).tolist()
    means = {name: fmean(each) for name, each in values.items()}
    names = (f"exposure {name}" for name in policy.groups)
    return means | dict(zip(names, exposure, strict=True))
