"""The plugin's routes. It runs the search flow itself, and asks the service for each decision.

The service keeps no state, so every request describes the search afresh. Any change to these
messages must raise `protocol` in `rules.json`.
"""

from dataclasses import replace
from typing import Annotated, Any, Self

import msgspec

from noisyrank._policy import MAX_WINDOW
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage import (
    Basis,
    Decision,
    Job,
    Permit,
    Plan,
    Refusal,
    ServedPage,
    make_plan,
)
from noisyrank_connectors._wire import (
    Caller,
    Fault,
    Hit,
    Outcome,
    Page,
    SearchRequest,
    SearchRoute,
    Skip,
)

_Count = Annotated[int, msgspec.Meta(ge=0)]
_REASONS = {reason.value: reason for kind in (Skip, Fault) for reason in kind}


class _ListedHit(Hit, array_like=True, gc=False):
    """A hit as the plugin sends it: its id, score and index."""


class _DescribedSearch(msgspec.Struct, frozen=True, kw_only=True):
    indices: tuple[str, ...]
    resolved: list[list[str]]
    """Each index that is searched, with its aliases."""
    controls: dict[str, Any]
    window: Annotated[int, msgspec.Meta(ge=1, le=MAX_WINDOW)]
    """The largest window that the pipeline allows."""
    start: _Count = 0
    size: _Count = 10
    policy: str | None = None
    ubi: dict[str, Any] | None = None
    sorted: Skip | None = None
    """For a sort by `_score` and then other keys: why to stand aside, if ties are not broken."""
    looks_up: frozenset[str] = frozenset()
    query_id: str = ""

    def plan(self, config: Config, body: str = "", *, sampled: bool = False) -> Plan:
        """The plugin draws the log's sample itself, because it reuses a plan for many searches."""
        search = SearchRequest(
            self.indices,
            body.encode(errors="replace"),
            Page(self.start, self.size),
            self.sorted,
            {"noisyrank": self.controls, "ubi": self.ubi},
            tie_broken=self.sorted is not None,
            looks_up=self.looks_up,
            query_id=self.query_id,
        )
        plan = make_plan(
            config,
            search,
            Caller(),
            default_policy=self.policy,
            resolved=self.resolved,
            sampled=sampled,
        )
        plan = replace(plan, tracking=plan.tracking.without_ubi()) if plan.tracking else plan
        return plan.within(min(plan.window, self.window)) if plan.policy else plan


class PlanRequest(_DescribedSearch, frozen=True, kw_only=True):
    shed: _Count = 0
    """How many like searches the plugin has shed while it was told to wait."""


class PlanResponse(msgspec.Struct):
    report: dict[str, Any]
    """The response's `ext.noisyrank`. It has an outcome only if the plan settles that."""
    window: int
    id_field: str | None
    widen_knn: bool
    fail_closed: bool
    shadow: bool
    logged: bool
    reusable: bool
    """Whether like searches may use this plan for a second, without asking."""
    pause_ms: int
    """For how long the plugin should shed like searches, without asking."""
    sample: float
    """The share of searches that the plugin should log for the audit."""

    @classmethod
    def of(cls, config: Config, plan: Plan, admission: Permit | Refusal | None) -> Self:
        """`admission` is None for a search that did not need it."""
        report = Decision(plan, Outcome.because(plan.reason or Skip.NO_POLICY)).report()
        if plan.reason is None:
            del report["outcome"], report["reason"]
        # In an experiment each search has an arm and an id of its own.
        alike = not (plan.tracking or config.experiments)
        wait = admission.wait_seconds if alike and isinstance(admission, Refusal) else 0
        return cls(
            report,
            plan.window,
            plan.id_field,
            widen_knn=bool(plan.policy and plan.policy.widen_knn),
            fail_closed=bool(plan.policy and plan.policy.fail_closed),
            shadow=plan.shadow,
            logged=plan.tracking is not None,
            reusable=alike and admission == Permit(reusable=True),
            pause_ms=round(1000 * wait),
            sample=config.log.sample if plan.collection else 0,
        )


class RankRequest(_DescribedSearch, frozen=True, kw_only=True):
    hits: list[_ListedHit] = []
    """The window."""
    by_rank: bool = False

    def job(self, config: Config) -> Job:
        return Job(self.plan(config), self.hits, self.by_rank)


class RankResponse(msgspec.Struct, omit_defaults=True):
    order: list[int]
    """The page, as positions in the window."""
    scores: list[float] | None
    outcome: str
    reason: str | None = None
    turn: int | None = None
    basis: Basis | None = None
    """The plugin hands it back, unread, if it logs the search."""

    @classmethod
    def of(cls, job: Job, decision: Decision) -> Self:
        picks = decision.picks(len(job.hits))
        scores = decision.scores and decision.scores[job.plan.page.start :][: len(picks)]
        return cls(
            picks, scores, turn=decision.turn, basis=decision.basis, **decision.outcome.fields()
        )


class LogRequest(_DescribedSearch, frozen=True, kw_only=True):
    hits: list[_ListedHit] = []
    """The page that was served."""
    report: dict[str, Any] = {}
    shadow: list[_ListedHit] = []
    """In shadow mode, the page that would have been served."""
    shadow_outcome: str = ""
    query: str = ""
    seconds: float = 0
    sampled: bool = False
    original: list[_ListedHit] = []
    """For a search that was re-ranked, the window in OpenSearch's order."""
    by_rank: bool = False
    basis: Basis | None = None

    def served_page(self, config: Config) -> ServedPage:
        plan = self.plan(config, self.query, sampled=self.sampled)
        outcome = Outcome(
            str(self.report.get("outcome")), _REASONS.get(str(self.report.get("reason")))
        )
        shadowed = Decision(plan, Outcome(self.shadow_outcome)) if self.shadow_outcome else None
        decision = Decision(
            plan, outcome, turn=self.report.get("turn"), shadowed=shadowed, basis=self.basis
        )
        return ServedPage(
            decision,
            self.hits,
            self.seconds,
            self.shadow,
            window=self.original,
            by_rank=self.by_rank,
        )


class CountsRequest(msgspec.Struct, frozen=True):
    """What the plugin has done since its last report, for the metrics."""

    routes: dict[SearchRoute, _Count] = {}
    fallbacks: dict[str, _Count] = {}
