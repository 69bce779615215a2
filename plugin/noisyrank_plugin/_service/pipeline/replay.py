"""Finds the plugin's next step, by running the search flow again over what has happened so far.

A result is found by the name of its search. So if the configuration changes between two calls, the
flow asks for the search that it now needs, and is never handed another's result.
"""

from dataclasses import replace
from typing import Any

from noisyrank_connectors._config import Config
from noisyrank_connectors._stage import (
    Conditions,
    Decision,
    Job,
    Permit,
    Plan,
    Refusal,
    SearchFlow,
    SearchResult,
    ServedPage,
    Stage,
    make_plan,
)
from noisyrank_connectors._wire import (
    REASONS,
    RULES,
    Caller,
    Fault,
    Outcome,
    Reply,
    SearchRequest,
    SearchRoute,
    Skip,
    is_rejection,
    read_search,
    shard_rejection,
)
from noisyrank_plugin._service.pipeline.messages import (
    OWN,
    Call,
    Decided,
    Expectation,
    Memo,
    Page,
    Send,
    Step,
)
from noisyrank_plugin._service.pipeline.references import (
    QUERIES,
    as_page,
    as_send,
    foreseen_response,
)

_REUSE_MS = 1000


class Replay:
    def __init__(self, stage: Stage, call: Call) -> None:
        self._stage, self._call = stage, call
        self._search = _read(call)
        plan = _plan(stage.config, call, self._search)
        self._admission: Permit | Refusal | None = None
        self._memo = call.memo or self._begin(plan)
        self._plan = _standing_aside(plan, call, self._memo)
        conditions = Conditions(
            self._memo.split, result_window=call.search.result_window, caller=[call.search.caller]
        )
        self._flow = SearchFlow(stage, self._search, self._plan, conditions)
        self.to_count: Decision | None = None
        """The search's decision, in the first of its calls that knows it."""
        self.to_log: ServedPage | None = None

    async def next_step(self) -> Step:
        results, flow = self._call.results, self._flow
        numbers = {result.search: number for number, result in enumerate(results)}
        last, newest = -1, len(results) - 1
        while not isinstance(wanted := flow.wants, SearchResult):
            if isinstance(wanted, Job):
                flow.give(await self._decision(wanted, results[last].search))
                continue
            send = as_send(wanted, self._search, self._plan)
            if send.name in numbers:
                last = numbers[send.name]
                flow.give(self._reply(last))
            elif last != newest and _was_rejected(self._reply(newest)):
                return self._step(error=newest)  # The flow has not seen it, after a reload.
            else:
                return self._search_step(wanted, send)
        return self._last_step(wanted, last)

    def _begin(self, plan: Plan) -> Memo:
        if plan.reason:
            return Memo(split=False)
        self._admission = self._stage.try_admit(plan)
        if isinstance(self._admission, Refusal):
            return Memo(split=False, refusal=self._admission.reason)
        return Memo(self._stage.splits.should_split(self._search, plan))

    def _reply(self, number: int) -> Reply:
        result = self._call.results[number]
        return Reply(result.status, result.response)

    async def _decision(self, job: Job, window: str) -> Decision:
        if known := self._memo.decisions.get(window):
            return _recalled(known, job.plan)
        [decision] = await self._stage.decide_async([job])
        self._memo.decisions[window] = _noted(decision)
        if not decision.needs_matches:
            self._count(decision.served())
        return decision

    def _search_step(self, wanted: SearchRequest, send: Send) -> Step:
        expect, page = self._foresee(wanted, send)
        step = self._step(send=send, expect=expect, page=page)
        is_in_experiment = self._plan.tracking is not None and bool(self._plan.tracking.arm)
        if is_in_experiment:
            step.log_share, step.waits_for_log = 1, True
        elif self._plan.collection:
            step.log_share = self._stage.config.log.sample
        if self._call.memo is None:
            step.reuse_ms = self._reuse_ms(send)
        return step

    def _foresee(self, wanted: SearchRequest, send: Send) -> tuple[Expectation | None, Page | None]:
        """Let the flow go on as if the search had gone well, to see if it would be the last."""
        if send.name != OWN and wanted.expected is None:
            return None, None
        if send.name == OWN and self._may_need_people():
            return None, None
        expect, size = None, 0
        if wanted.expected is not None:
            sizes = self._stage.splits.usual_bytes(self._search, self._plan)
            expect, size = Expectation([*wanted.expected], sizes[0], sizes[-1]), sizes[0]
        number = len(self._call.results)
        self._flow.give(Reply(200, foreseen_response(number, wanted.expected or (), size)))
        result = self._flow.wants
        if not isinstance(result, SearchResult) or result.served is None:
            return None, None
        self._count(result.served.decision)
        return expect, self._page(result, result.served, is_untouched=send.name == OWN)

    def _may_need_people(self) -> bool:
        """The log may need to know whose the hits are. That takes a search after the user's."""
        plan = self._plan
        is_measured = plan.tracking or (plan.policy and self._stage.config.log.sample)
        return bool(plan.person_field and is_measured and not isinstance(plan.reason, Fault))

    def _last_step(self, result: SearchResult, last: int) -> Step:
        served = result.served
        if served is None:
            return self._step(error=last)
        self._count(served.decision)
        self.to_log = replace(served, seconds=self._call.seconds)
        if self._call.fault and not self._plan.shadow:
            outcome = Outcome("fallback", self._call.fault)
            self.to_log = replace(self.to_log, decision=replace(served.decision, outcome=outcome))
        is_untouched = result.route is SearchRoute.ORIGINAL
        return self._step(page=self._page(result, served, is_untouched=is_untouched))

    def _page(self, result: SearchResult, served: ServedPage, *, is_untouched: bool) -> Page:
        responses = (each.response for each in self._call.results)
        report = served.decision.report()
        return as_page(result.reply.content, report, responses, is_untouched=is_untouched)

    def _step(self, **action: Any) -> Step:
        policy = self._plan.policy
        return Step(
            **action,
            route=self._flow.route,
            memo=self._memo,
            labels=_labels(self._plan),
            fail_closed=policy is not None and policy.fail_closed,
            stop_after=[*RULES.rejections],
            ends_reuse=self._is_out_of_date(),
        )

    def _count(self, decision: Decision) -> None:
        if not (self._memo.is_counted or self._call.fault):
            self.to_count, self._memo.is_counted = decision, True

    def _reuse_ms(self, send: Send) -> int:
        """Only a step that holds nothing of this search's query, user or id can serve another."""
        edited = send.edits.set.keys() if send.edits else set()
        if edited & QUERIES or self._plan.tracking or self._stage.config.experiments:
            return 0
        if isinstance(self._admission, Refusal):
            return round(1000 * self._admission.wait_seconds)
        if isinstance(self._admission, Permit):
            return _REUSE_MS if self._admission.reusable else 0
        return _REUSE_MS if isinstance(self._plan.reason, Skip) else 0

    def _is_out_of_date(self) -> bool:
        """After a fallback each search should ask first, so that none is widened for nothing."""
        if self._call.memo is None:
            return False
        if any(each.outcome == "fallback" for each in self._memo.decisions.values()):
            return True
        return self._memo.split != self._stage.splits.should_split(self._search, self._plan)


def _read(call: Call) -> SearchRequest:
    search = read_search(call.search.indices, call.search.params, bytes(call.body))
    # By now OpenSearch has put in the indices of a point in time. The other doors never see them.
    indices = ("_pit",) if "pit" in search.fields else search.indices
    return replace(search, indices=indices, query_id=call.query_id)


def _plan(config: Config, call: Call, search: SearchRequest) -> Plan:
    """A first step may be reused, so the draw counts only in later ones."""
    plan = make_plan(
        config,
        search,
        Caller(call.search.controls),
        default_policy=call.search.policy,
        resolved=call.search.resolved,
        sampled=bool(call.results) and call.draw < config.log.sample,
    )
    if plan.tracking:
        plan = replace(plan, tracking=plan.tracking.without_ubi())
    return plan.within(min(plan.window, call.search.window)) if plan.policy else plan


def _standing_aside(plan: Plan, call: Call, memo: Memo) -> Plan:
    if call.fault:
        return replace(plan, reason=Fault.INTERNAL_ERROR)
    return replace(plan, reason=memo.refusal) if memo.refusal else plan


def _labels(plan: Plan) -> dict[str, Any]:
    """In shadow mode the client is told the same whatever goes wrong."""
    labels = Decision.because(plan, Skip.SHADOW).report()
    if not plan.shadow:
        del labels["outcome"], labels["reason"]
    return labels


def _was_rejected(reply: Reply) -> bool:
    return is_rejection(reply) or shard_rejection(reply.content) is not None


def _noted(decision: Decision) -> Decided:
    stop, outcome = decision.plan.page.stop, decision.outcome
    scores = decision.scores and decision.scores[:stop]
    order = decision.order[:stop]
    return Decided(outcome.name, outcome.reason, order, scores, decision.turn, decision.basis)


def _recalled(known: Decided, plan: Plan) -> Decision:
    outcome = Outcome(known.outcome, REASONS.get(known.reason or ""))
    return Decision(plan, outcome, known.order, known.turn, known.scores, basis=known.basis)
