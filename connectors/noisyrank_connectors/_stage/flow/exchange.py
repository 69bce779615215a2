"""One HTTP request to the search API, from the client to OpenSearch and back.

An exchange does no I/O. Inside, it is a generator that yields what it needs and is sent the result:
a request, for which it gets OpenSearch's reply, or a list of jobs, for which it gets decisions. So
one piece of code serves blocking and async doors alike. A door only supplies the sending:

    exchange = Exchange(stage, request, caller)
    exchange.run(lambda sent: Reply(*post(sent.path, sent.params, sent.body)))
    exchange.response
"""

from collections.abc import Awaitable, Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

from noisyrank_connectors._stage.flow.packing import Packer, item_failure, unpack
from noisyrank_connectors._stage.flow.search_flow import SearchFlow, SearchResult, Steps
from noisyrank_connectors._stage.planning import Plan, find_collection, make_plan
from noisyrank_connectors._stage.ranking import Decision, Job
from noisyrank_connectors._stage.runtime import Permit, Refusal, Stage
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    UNREADABLE,
    Caller,
    Fault,
    FilterPath,
    HttpRequest,
    Page,
    Reply,
    SearchRequest,
    SearchRoute,
    Skip,
    elements,
    error_document,
    is_rejection,
    join_items,
    members,
    parsed,
    read_search,
    rendered,
    split_items,
    with_member,
    without_controls,
)

FAILED_CLOSED = 424
"""The status of a search that fails closed. Clients would take a 503 for a dead node, and retry."""

_UNFILTERED = FilterPath("", multi=False)
_AS_ASKED = frozenset(Skip) - {Skip.BEYOND_WINDOW}
"""The reasons for which the user's own search is the only one that is sent."""
_Flow = Generator[HttpRequest | list[Job], Any, None]


@dataclass
class _Item:
    header: bytes
    plan: Plan
    steps: Steps[SearchResult]
    waiting: SearchRequest | Job | SearchResult | None = None

    def advance(self, result: Reply | Decision | None) -> None:
        try:
            self.waiting = self.steps.send(result)
        except StopIteration as end:
            self.waiting = end.value


class Exchange:
    def __init__(
        self, stage: Stage, request: HttpRequest, caller: Caller, *, in_body: bool = True
    ) -> None:
        """Without `in_body`, the outcome is only in the door's headers."""
        self._stage, self._request, self._caller, self._in_body = stage, request, caller, in_body
        self._filter = (
            FilterPath(asked, multi=request.endpoint.multi)
            if (asked := request.params.get("filter_path"))
            else _UNFILTERED
        )
        self._envelope: dict[str, Any] = {}
        self._flow = self._run()
        self._original, self._recovering = request, False
        self._plans: list[Plan] = []
        self._admissions: dict[str, Permit | Refusal] = {}
        self._last: tuple[HttpRequest, Reply] | None = None
        self._started, self._searches = False, 0
        self._step: HttpRequest | list[Job] | None = None
        self.status = 200
        self.response: dict[str, Any] | None = None
        """The final response, or None if OpenSearch's last reply is passed on unchanged."""
        self.decisions: list[Decision] = []
        self.routes: list[SearchRoute] = []

    def run(self, send: Callable[[HttpRequest], Reply]) -> None:
        self.start()
        while (step := self._step) is not None:
            if isinstance(step, HttpRequest):
                self._advance(send(step))
                continue
            try:
                decisions: list[Decision] | Exception = self._stage.decide(step)
            except Exception as error:
                decisions = error
            self._advance(decisions)

    async def run_async(self, send: Callable[[HttpRequest], Awaitable[Reply]]) -> None:
        self.start()
        while (step := self._step) is not None:
            if isinstance(step, HttpRequest):
                self._advance(await send(step))
                continue
            try:
                decisions: list[Decision] | Exception = await self._stage.decide_async(step)
            except Exception as error:
                decisions = error
            self._advance(decisions)

    @property
    def left_alone(self) -> list[Decision]:
        """The decisions, if the reply to the request under way needs nothing but their label.

        A door may then stream that reply to its client, and go no further.
        """
        is_last = len(self._plans) == self._searches and not self._recovering
        is_whole = not (self._filter.widened or self._envelope)
        if not (is_last and is_whole) or any(plan.tracking for plan in self._plans):
            return []
        if not all(plan.reason in _AS_ASKED for plan in self._plans):
            return []
        return [Decision.because(plan, plan.reason) for plan in self._plans if plan.reason]

    def start(self) -> None:
        """Read the request. That takes long for a large one, so a door may do it on a thread."""
        if not self._started:
            self._started, self._step = True, self._resume(None)

    def _advance(self, result: Reply | list[Decision] | Exception) -> None:
        if isinstance(self._step, HttpRequest) and isinstance(result, Reply):
            self._last = self._step, result
        self._step = self._resume(result)

    def _resume(
        self, result: Reply | list[Decision] | Exception | None
    ) -> HttpRequest | list[Job] | None:
        """The boundary: a fault of ours is logged and counted, and the user's request is sent."""
        try:
            if isinstance(result, Exception):
                return self._flow.throw(result)
            return self._flow.send(result)
        except StopIteration:
            return None
        except Exception as error:
            self._stage.faults.record_error(Fault.INTERNAL_ERROR, error)
            self.status, self.response = 200, None
            if self._recovering:  # Labelling the reply failed too, so it goes on unchanged.
                return None
            self._recovering, self._flow = True, self._recover()
            return self._resume(None)

    def _recover(self) -> _Flow:
        request = self._request = self._original
        lines = request.body.split(b"\n") if request.endpoint.multi else [request.body]
        plans = self._plans or [Plan(Page())]
        self.decisions = [Decision.because(plan, Fault.INTERNAL_ERROR) for plan in plans]
        if refused := next((each for each in self.decisions if each.refused), None):
            self.status, self.response = FAILED_CLOSED, fail_closed_error(refused)
        else:
            yield from self._pass_through(b"\n".join(map(without_controls, lines)))

    def _run(self) -> _Flow:
        if self._request.endpoint.template and not self._request.skip:
            yield from self._render()
        request = self._request
        if not request.endpoint.multi:
            pairs = [(b"", read_search(request.endpoint.indices, request.params, request.body))]
        elif request.skip or not (
            pairs := split_items(request.body, request.endpoint.indices) or []
        ):
            self.decisions = [
                Decision.because(Plan(Page()), request.skip or Skip.UNREADABLE_REQUEST)
            ]
            yield from self._pass_through(request.body)
            return
        elif self._filter.hides_ids:
            self.decisions = [Decision.because(Plan(Page()), Skip.NO_IDS)]
            yield from self._pass_through(join_items((head, each.body) for head, each in pairs))
            return
        items, self._searches = [], len(pairs)
        for header, search in pairs:
            items.append((yield from self._start_item(header, search)))
        if (yield from self._run_together(items)):
            self._finish(_results(items))

    def _render(self) -> _Flow:
        """A template of one search is rendered only for indices that we would re-rank."""
        endpoint = self._request.endpoint
        search = SearchRequest(endpoint.indices, b"")
        if endpoint.indices and not endpoint.multi:
            resolved = yield from self._stage.resolver.resolve(search, self._caller)
            if find_collection(self._stage.config, endpoint.indices, resolved)[1] is None:
                self._request = replace(self._request, skip=Skip.TEMPLATE)
                return
        self._request = yield from rendered(self._request)
        if not (endpoint.multi or self._request.skip or self._request.params.get("filter_path")):
            # A template's response has a status, and a search's does not.
            self._envelope = {"status": 200}

    def _start_item(
        self, header: bytes, search: SearchRequest
    ) -> Generator[HttpRequest, Reply, _Item]:
        stage, hidden = self._stage, self._filter
        if skip := self._request.skip or (not search.skip and hidden.hides_ids and Skip.NO_IDS):
            search = replace(search, skip=skip, tie_broken=False)
        if search.tie_broken and (hidden.hides_ids or hidden.hides_sort):
            search = replace(search, tie_broken=False)
        acts = not search.skip or search.tie_broken
        resolved = (yield from stage.resolver.resolve(search, self._caller)) if acts else []
        plan = make_plan(stage.config, search, self._caller, resolved=resolved)
        if plan.tracking and plan.tracking.ubi:
            search = search.without_ubi()
        if self._request.endpoint.multi:  # The flow must see the URL's parameters to judge a split.
            search = replace(search, params={**self._request.params, **search.params})
        self._plans.append(plan)
        # Admission is asked only for a search that would be widened, since a permit holds a place.
        if not plan.reason and isinstance(admission := self._admission(plan), Refusal):
            plan = replace(plan, reason=admission.reason)
        flow = SearchFlow(
            search, plan, stage.splits, stage.faults, shards_hidden=bool(hidden.widened)
        )
        item = _Item(header, plan, flow.steps())
        item.advance(None)
        return item

    def _admission(self, plan: Plan) -> Permit | Refusal:
        """The items of an `_msearch` that share a policy are admitted together."""
        if plan.policy_name not in self._admissions:
            self._admissions[plan.policy_name] = self._stage.try_admit(plan)
        return self._admissions[plan.policy_name]

    def _run_together(self, items: list[_Item]) -> Generator[HttpRequest | list[Job], Any, bool]:
        """Advance all items in step, batching their searches and their jobs.

        Return False if the whole request failed.
        """
        claim = any(item.plan.reason not in LEFT_TO_OTHERS for item in items)
        packer = Packer(self._request, self._filter, claim)
        while True:
            asking = [(i, i.waiting) for i in items if isinstance(i.waiting, SearchRequest)]
            jobs = [(i, i.waiting) for i in items if isinstance(i.waiting, Job)]
            if asking:
                reply = yield packer.pack([(item.header, search) for item, search in asking])
                replies = self._split(reply, len(asking))
                for (item, _), each in zip(asking, replies or [reply] * len(asking), strict=True):
                    item.advance(each if replies else item_failure(reply))
                ended = all(isinstance(item.waiting, SearchResult) for item, _ in asking)
                if not replies and ended and len(asking) == len(items):
                    self.decisions = [a.served.decision for a in _results(items) if a.served]
                    return False
            elif jobs:
                decisions = yield [job for _, job in jobs]
                for (item, _), decision in zip(jobs, decisions, strict=True):
                    item.advance(decision)
            else:
                return True

    def _split(self, reply: Reply, count: int) -> list[Reply] | None:
        """Each item's part of a reply, or None if an `_msearch` has failed as a whole."""
        if not self._request.endpoint.multi:
            return [reply]
        if (unpacked := unpack(reply, count)) is None:
            return None
        envelope = unpacked.envelope
        if "took" in self._envelope:
            envelope["took"] = parsed(envelope["took"]) + parsed(self._envelope["took"])
        self._envelope = envelope
        return unpacked.replies

    def _finish(self, answers: list[SearchResult]) -> None:
        served = [answer.served for answer in answers if answer.served]
        self.decisions = [each.decision for each in served]
        self.routes = [answer.route for answer in answers]
        for each in served:
            self._stage.record(each)
        if self._request.endpoint.multi:
            self.response = self._envelope | {"responses": list(map(self._respond, answers))}
        elif served and served[0].decision.refused:
            self.status, self.response = FAILED_CLOSED, fail_closed_error(served[0].decision)
        elif served and answers[0].readable:
            self.response = self._respond(answers[0]) | self._envelope
        elif self._last and (reply := answers[0].reply).status != self._last[1].status:
            self.status, self.response = reply  # A shard's rejection, which has become an error.

    def _respond(self, answer: SearchResult) -> dict[str, Any]:
        status, content = answer.reply
        if content is None:
            return error_document(
                status or 502, "noisyrank_bad_gateway", "OpenSearch failed a step"
            )
        if answer.served is None or not answer.readable:
            return self._filter.restore(content)
        decision = answer.served.decision
        if decision.refused:
            return fail_closed_error(decision)
        response = self._filter.restore(content)
        if (tracking := decision.plan.tracking) and tracking.ubi and self._in_body:
            response = with_member(response, "ext", "ubi", {"query_id": tracking.query_id})
        return self._labelled(response, decision.report())

    def _pass_through(self, body: bytes) -> _Flow:
        """Send the request as it came, and say in each of its responses why."""
        request, report = self._request, self.decisions[0].outcome.fields()
        sent = HttpRequest(
            request.path, request.params, body, report["reason"] not in LEFT_TO_OTHERS
        )
        self.routes = [SearchRoute.ORIGINAL] * len(self.decisions)
        if self._last and (
            replace(self._last[0], claim=sent.claim) == sent or is_rejection(self._last[1])
        ):
            reply = self._last[1]
        else:
            reply = yield sent
        if reply.status != 200:
            return
        try:
            envelope = members(reply.content)
            if not request.endpoint.multi:
                self.response = self._labelled(envelope, report)
                return
            answers = map(members, elements(envelope["responses"]))
            labelled = [a if "error" in a else self._labelled(a, report) for a in answers]
        except UNREADABLE:
            return
        self.response = envelope | {"responses": labelled}

    def _labelled(self, response: dict[str, Any], report: dict[str, Any]) -> dict[str, Any]:
        theirs = report.get("reason") in LEFT_TO_OTHERS and "noisyrank" in members(
            response.get("ext", {})
        )
        if theirs or not (self._in_body or "explanation" in report):
            return response
        return with_member(response, "ext", "noisyrank", report)


def _results(items: list[_Item]) -> list[SearchResult]:
    return [item.waiting for item in items if isinstance(item.waiting, SearchResult)]


def fail_closed_error(decision: Decision) -> dict[str, Any]:
    """OpenSearch's form of error, for a search that fails closed."""
    reason = (
        f"the search could not be re-ranked ({decision.outcome.reason}), "
        f"and the policy {decision.plan.policy_name} fails closed"
    )
    return error_document(FAILED_CLOSED, "noisyrank_unavailable", reason)
