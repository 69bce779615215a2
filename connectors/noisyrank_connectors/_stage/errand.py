"""The pipeline's door. The plugin follows the same steps as `steps`, and asks us to decide each.

These messages are private to the plugin of the same release.
"""

from dataclasses import replace
from typing import Annotated, Any

import msgspec

from noisyrank._policy import MAX_WINDOW
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.decision import Decision, Job, Served
from noisyrank_connectors._stage.plan import Plan, make_plan
from noisyrank_connectors._wire import Caller, Fault, Hit, Outcome, Page, Search, SearchRoute, Skip

_Count = Annotated[int, msgspec.Meta(ge=0)]
_REASONS = {reason.value: reason for kind in (Skip, Fault) for reason in kind}


class _Listed(Hit, array_like=True, gc=False):
    """A hit as the plugin sends it: its id, score and index."""


class Errand(msgspec.Struct, frozen=True):
    """A search, and as much as has become of it."""

    indices: tuple[str, ...]
    resolved: list[list[str]]
    controls: dict[str, Any]
    window: Annotated[int, msgspec.Meta(ge=1, le=MAX_WINDOW)]
    """The most that the pipeline allows."""
    start: _Count = 0
    size: _Count = 10
    policy: str | None = None
    ubi: dict[str, Any] | None = None
    sorted: Skip | None = None
    """For a sort by `_score` and then other keys: why to stand aside, if ties are not broken."""
    query_id: str = ""
    shed: _Count = 0
    """How many like it the plugin has shed in a pause, since it last asked."""

    hits: list[_Listed] = []
    """The window to rank, or the page that was served."""
    by_rank: bool = False

    report: dict[str, Any] = {}
    shadow: list[_Listed] = []
    shadow_outcome: str = ""
    query: str = ""
    seconds: float = 0

    def plan(self, config: Config) -> Plan:
        search = Search(
            self.indices,
            self.query.encode(errors="replace"),
            Page(self.start, self.size),
            self.sorted,
            {"noisyrank": self.controls, "ubi": self.ubi},
            tie_broken=self.sorted is not None,
            query_id=self.query_id,
        )
        plan = make_plan(
            config, search, Caller(), default_policy=self.policy, resolved=self.resolved
        )
        if plan.tracking and not plan.tracking.arm:  # Inside OpenSearch, UBI logs the right page.
            plan = replace(plan, tracking=None)
        return plan.within(min(plan.window, self.window)) if plan.policy else plan

    def job(self, config: Config) -> Job:
        return Job(self.plan(config), self.hits, self.by_rank)

    def served(self, config: Config) -> Served:
        plan = self.plan(config)
        outcome = Outcome(
            str(self.report.get("outcome")), _REASONS.get(str(self.report.get("reason")))
        )
        shadowed = Decision(plan, Outcome(self.shadow_outcome)) if self.shadow_outcome else None
        decision = Decision(plan, outcome, shadowed=shadowed)
        return Served(decision, self.hits, self.seconds, self.shadow)


class CountsRequest(msgspec.Struct, frozen=True):
    """What the plugin has done since its last report, for the metrics."""

    routes: dict[SearchRoute, _Count] = {}
    fallbacks: dict[str, _Count] = {}


def instructions(config: Config, plan: Plan, *, shedding: bool, pause: float) -> dict[str, Any]:
    """What the plugin is to do. Its `report` has an outcome only if the plan settles that."""
    report = Decision(plan, Outcome.because(plan.reason or Skip.NO_POLICY)).report()
    if plan.reason is None:
        del report["outcome"], report["reason"]
    policy, alike = plan.policy, not (plan.tracking or config.experiments)
    return {
        "report": report,
        "window": plan.window,
        "id_field": plan.id_field,
        "widen_knn": bool(policy and policy.widen_knn),
        "fail_closed": bool(policy and policy.fail_closed),
        "shadow": plan.shadow,
        "logged": plan.tracking is not None,
        "reusable": alike and not (plan.reason or shedding),
        "pause_ms": round(1000 * pause) if alike and plan.reason is Fault.OVERLOADED else 0,
    }


def ordering(job: Job, decision: Decision) -> dict[str, Any]:
    """The page, as positions among the job's hits."""
    picks = decision.picks(len(job.hits))
    scores = decision.scores and decision.scores[job.plan.page.start :][: len(picks)]
    return {"order": picks, "scores": scores, **decision.outcome.fields()}
