"""One call of the search API, from the client's request to the client's response.

A door drives it, and does all the sending and waiting:

    step = exchange.advance()
    while step is not None:
        step = exchange.advance(send(step) if isinstance(step, Send) else stage.decide(step))
"""

import functools
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

from noisyrank_connectors._base import FairnessUnavailable
from noisyrank_connectors._stage.decision import Decision, Job
from noisyrank_connectors._stage.names import find_collection
from noisyrank_connectors._stage.plan import Plan, make_plan
from noisyrank_connectors._stage.stage import Stage
from noisyrank_connectors._stage.steps import Course, Ending, Steps
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    UNREADABLE,
    Call,
    Caller,
    Fault,
    FilterPath,
    Page,
    Reply,
    Request,
    Search,
    Send,
    Skip,
    elements,
    encode,
    error_document,
    join_items,
    members,
    parsed,
    read_search,
    rendered,
    split_items,
    with_member,
)

FAILED_CLOSED = 424
"""Not 503, which clients retry and take as a dead node."""

_UNFILTERED = FilterPath("", multi=False)
_Flow = Generator[Send | list[Job], Any, None]


@dataclass
class _Item:
    header: bytes
    plan: Plan
    steps: Steps[Ending]
    waiting: Request | Job | Ending | None = None

    def advance(self, result: Reply | Decision | None) -> None:
        try:
            self.waiting = self.steps.send(result)
        except StopIteration as end:
            self.waiting = end.value


class Exchange:
    def __init__(self, stage: Stage, call: Call, caller: Caller, *, in_body: bool = True) -> None:
        """Without `in_body`, the door alone tells the client the outcome."""
        self._stage, self._call, self._caller, self._in_body = stage, call, caller, in_body
        self._filter = (
            FilterPath(asked, multi=call.route.multi)
            if (asked := call.params.get("filter_path"))
            else _UNFILTERED
        )
        self._envelope: dict[str, Any] = {}
        self._flow = self._run()
        self.response: dict[str, Any] | None = None
        """At the end. None if the last reply, an error or one we cannot read, goes on unchanged."""
        self.decisions: list[Decision] = []

    def advance(self, result: Reply | list[Decision] | None = None) -> Send | list[Job] | None:
        """What to do next. A lone search that fails closed raises `FairnessUnavailable`."""
        try:
            return self._flow.send(result)
        except StopIteration:
            return None

    def _run(self) -> _Flow:
        if self._call.route.template and not self._call.skip:
            yield from self._render()
        call = self._call
        if not call.route.multi:
            pairs = [(b"", read_search(call.route.indices, call.params, call.body))]
        elif call.skip or not (pairs := split_items(call.body, call.route.indices) or []):
            yield from self._pass_blindly(call.skip or Skip.UNREADABLE_REQUEST, call.body)
            return
        elif self._filter.hides_ids:
            body = join_items((header, search.body) for header, search in pairs)
            yield from self._pass_blindly(Skip.NO_IDS, body)
            return
        items = []
        for header, search in pairs:
            items.append((yield from self._item(header, search)))
        if (yield from self._in_step(items)):
            self._finish(_endings(items))

    def _render(self) -> _Flow:
        """A template of one search is rendered only for indices that we would re-rank."""
        route = self._call.route
        search = Search(route.indices, b"")
        if route.indices and not route.multi:
            resolved = yield from self._stage.resolver.resolve(search, self._caller)
            if find_collection(self._stage.config, route.indices, resolved)[1] is None:
                self._call = replace(self._call, skip=Skip.TEMPLATE)
                return
        self._call = yield from rendered(self._call)
        if not (route.multi or self._call.skip or self._call.params.get("filter_path")):
            # A template's response has it, and a search's does not.
            self._envelope = {"status": 200}

    def _item(self, header: bytes, search: Search) -> Generator[Send, Reply, _Item]:
        stage, hidden = self._stage, self._filter
        if skip := self._call.skip or (not search.skip and hidden.hides_ids and Skip.NO_IDS):
            search = replace(search, skip=skip, tie_broken=False)
        if search.tie_broken and (hidden.hides_ids or hidden.hides_sort):
            search = replace(search, tie_broken=False)
        acts = not search.skip or search.tie_broken
        resolved = (yield from stage.resolver.resolve(search, self._caller)) if acts else []
        plan = make_plan(stage.config, search, self._caller, resolved=resolved)
        if plan.tracking and plan.tracking.ubi:
            search = search.without_ubi()
        if self._call.route.multi:  # Only so that it is seen: the call's own are what is sent.
            search = replace(search, params={**self._call.params, **search.params})
        invited = plan.invited(lambda: self._fault)
        course = Course(search, invited, stage.fetching, blind=bool(hidden.widened))
        item = _Item(header, plan, course.steps())
        item.advance(None)
        return item

    @functools.cached_property
    def _fault(self) -> Fault | None:
        """The items of an `_msearch` are invited together."""
        return self._stage.invite()

    def _in_step(self, items: list[_Item]) -> Generator[Send | list[Job], Any, bool]:
        """Send every item's next request together, and rank together. False if the call failed."""
        claim = any(item.plan.reason not in LEFT_TO_OTHERS for item in items)
        while True:
            asking = [(i, i.waiting) for i in items if isinstance(i.waiting, Request)]
            jobs = [(i, i.waiting) for i in items if isinstance(i.waiting, Job)]
            if asking:
                reply = yield self._send(asking, claim)
                replies = self._split(reply, len(asking))
                for (item, _), each in zip(asking, replies or [reply] * len(asking), strict=True):
                    item.advance(each if replies else Reply(reply.status, None))
                ended = all(isinstance(item.waiting, Ending) for item, _ in asking)
                if not replies and ended and len(asking) == len(items):
                    self.decisions = [a.served.decision for a in _endings(items) if a.served]
                    return False
            elif jobs:
                decisions = yield [job for _, job in jobs]
                for (item, _), decision in zip(jobs, decisions, strict=True):
                    item.advance(decision)
            else:
                return True

    def _send(self, asking: list[tuple[_Item, Request]], claim: bool) -> Send:
        route, first = self._call.route, asking[0][1]
        params = dict(self._call.params if route.multi else first.params)
        if self._filter.widened:
            params["filter_path"] = self._filter.widened
        whole = "allow_partial_search_results"
        if not route.multi:
            return Send(
                route.path, params | ({whole: "false"} if first.whole else {}), first.body, claim
            )
        lines = (
            (
                encode(members(i.header.strip() or b"{}") | {whole: False})
                if r.whole
                else i.header,
                r.body,
            )
            for i, r in asking
        )
        return Send(route.path, params, join_items(lines), claim)

    def _split(self, reply: Reply, count: int) -> list[Reply] | None:
        """Each item's part of a reply, or None if an `_msearch` has failed as a whole."""
        if not self._call.route.multi:
            return [reply]
        try:
            envelope = members(reply.content)
            answers = list(map(members, elements(envelope["responses"])))
            replies = [Reply(parsed(answer.get("status", 200)), answer) for answer in answers]
        except UNREADABLE:
            return None
        if "took" in self._envelope:
            envelope["took"] = parsed(envelope["took"]) + parsed(self._envelope["took"])
        self._envelope = envelope
        return replies if reply.status == 200 and len(replies) == count else None

    def _finish(self, answers: list[Ending]) -> None:
        served = [answer.served for answer in answers if answer.served]
        self.decisions = [each.decision for each in served]
        for each in served:
            self._stage.record(each)
        if self._call.route.multi:
            self.response = self._envelope | {"responses": list(map(self._respond, answers))}
        elif served and served[0].decision.refused:
            raise FairnessUnavailable(refusal(served[0].decision)["error"]["reason"])
        elif served and answers[0].readable:
            self.response = self._respond(answers[0]) | self._envelope

    def _respond(self, answer: Ending) -> dict[str, Any]:
        status, content = answer.reply
        if content is None:
            return error_document(
                status or 502, "noisyrank_bad_gateway", "OpenSearch failed a step"
            )
        if answer.served is None or not answer.readable:
            return self._filter.restore(content)
        decision = answer.served.decision
        if decision.refused:
            return refusal(decision)
        response = self._filter.restore(content)
        if (tracking := decision.plan.tracking) and tracking.ubi and self._in_body:
            response = with_member(response, "ext", "ubi", {"query_id": tracking.query_id})
        return self._labelled(response, decision.report())

    def _pass_blindly(self, reason: Skip, body: bytes) -> _Flow:
        """An `_msearch` whose items we cannot tell apart: none is touched, and each says so."""
        call = self._call
        self.decisions = [Decision.because(Plan(Page()), reason)]
        reply = yield Send(call.route.path, call.params, body, reason not in LEFT_TO_OTHERS)
        try:
            envelope = members(reply.content)
            answers = list(map(members, elements(envelope["responses"])))
        except UNREADABLE:
            return
        report = self.decisions[0].report()
        labelled = [a if "error" in a else self._labelled(a, report) for a in answers]
        self.response = envelope | {"responses": labelled}

    def _labelled(self, response: dict[str, Any], report: dict[str, Any]) -> dict[str, Any]:
        theirs = report.get("reason") in LEFT_TO_OTHERS and "noisyrank" in members(
            response.get("ext", {})
        )
        if theirs or not (self._in_body or "explanation" in report):
            return response
        return with_member(response, "ext", "noisyrank", report)


def _endings(items: list[_Item]) -> list[Ending]:
    return [item.waiting for item in items if isinstance(item.waiting, Ending)]


def refusal(decision: Decision) -> dict[str, Any]:
    """OpenSearch's form of error, for a search that fails closed."""
    reason = (
        f"the search could not be re-ranked ({decision.outcome.reason}), "
        f"and the policy {decision.plan.policy_name} fails closed"
    )
    return error_document(FAILED_CLOSED, "noisyrank_unavailable", reason)
