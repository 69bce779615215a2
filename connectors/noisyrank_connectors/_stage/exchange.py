"""One `_search` or `_msearch` call, from the client's request to the client's response.

A door drives it, and does all the sending and waiting:

    while request := exchange.next_request():
        exchange.receive(*send(request))
    response = exchange.finish(stage.decide(exchange.jobs()))
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from noisyrank_connectors._base import FairnessUnavailable
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.decision import Decision, Job
from noisyrank_connectors._stage.plan import Plan, make_plan
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    UNREADABLE,
    Caller,
    Fault,
    FilterPath,
    Hits,
    Outcome,
    Params,
    Search,
    Skip,
    elements,
    join_items,
    members,
    parsed,
    read_search,
    split_items,
    with_member,
)

# Statuses that a wider window can cause: `max_result_window`, or a hit beyond the page on which a
# script or a highlighter fails. Sending the original again after a 429 or a 503 would add load.
_WORTH_RETRYING = (400, 413, 500)
FAILED_CLOSED = 424
"""Not 503, which clients retry and take as a dead node."""


@dataclass(frozen=True)
class Call:
    """A request, as far as the stage cares."""

    indices: tuple[str, ...]
    multi: bool
    params: Params
    body: bytes
    skip: Skip | None = None
    """A reason to stand aside that only the door can see."""


@dataclass
class _Item:
    search: Search
    plan: Plan
    header: bytes = b""
    response: dict[str, Any] | None = None
    failed: bool = False
    hits: Hits | None = field(default=None, repr=False)

    @property
    def body(self) -> bytes:
        size = self.plan.fetch
        return self.search.body if size is None else self.search.widened(size)

    def job(self, began: float) -> Job:
        offset = self.plan.page.start if self.plan.fetch is None else 0
        hits = self.hits.heads if self.hits else []
        return Job(self.plan, hits, self.search.rescored, offset, began)

    def narrow(self, fault: Fault) -> None:
        self.plan = replace(self.plan, reason=self.plan.reason or fault)


class Exchange:
    def __init__(
        self, config: Config, call: Call, caller: Caller, fault: Fault | None = None
    ) -> None:
        """With a `fault` that is known already, no search is widened."""
        self._call, self._began = call, time.monotonic()
        self._filter = FilterPath(call.params.get("filter_path", ""), multi=call.multi)
        self._envelope: dict[str, Any] = {}
        self.verbatim = False
        """Whether the last reply, an error or one we cannot read, goes to the client unchanged."""

        pairs = split_items(call.body, call.indices) if call.multi and not call.skip else None
        self._opaque = call.multi and (pairs is None or self._filter.hides_ids)
        if not call.multi:
            pairs = [(b"", read_search(call.indices, call.params, call.body))]
        self._items = [self._item(config, caller, *pair) for pair in pairs or []]
        if fault:
            for item in self._items:
                item.narrow(fault)
        self._decisions: Sequence[Decision] | None = None
        self._waiting = list(self._items)
        self._sent = False

    @property
    def claims(self) -> bool:
        """Whether this door has settled the policy, so that doors behind it must stand aside."""
        return any(item.plan.reason not in LEFT_TO_OTHERS for item in self._items)

    @property
    def outcomes(self) -> list[Outcome]:
        """What became of the searches, once the exchange is over."""
        if self._decisions is not None:
            return [decision.outcome for decision in self._decisions]
        if self._opaque:
            unread = Skip.NO_IDS if self._items else Skip.UNREADABLE_REQUEST
            return [Outcome.because(self._call.skip or unread)]
        return [Outcome.because(item.plan.reason) for item in self._items if item.plan.reason]

    def next_request(self) -> Call | None:
        """What to send to OpenSearch next, if anything."""
        if self.verbatim or (self._sent and not self._waiting):
            return None
        self._sent = True
        call, items, params = self._call, self._waiting, dict(self._call.params)
        if self._filter.widened and items:
            params["filter_path"] = self._filter.widened
        if call.multi:
            body = join_items((item.header, item.body) for item in items) if items else call.body
            return replace(call, params=params, body=body)
        if items[0].plan.fetch is not None:
            params = {key: value for key, value in params.items() if key not in ("from", "size")}
        return replace(call, params=params, body=items[0].body)

    def receive(self, status: int, response: Any) -> None:
        """Take OpenSearch's reply, parsed or as bytes."""
        sent, self._waiting = self._waiting, []
        if status != 200:
            self._resend(sent if status in _WORTH_RETRYING else [], sent, Fault.WINDOW_REFUSED)
            return
        try:
            self._read(sent, members(response))
        except UNREADABLE:
            self._resend(sent, sent, Fault.UNREADABLE_RESPONSE)

    def jobs(self) -> list[Job]:
        """The work for the stage."""
        return [item.job(self._began) for item in self._items if not (item.failed or self._opaque)]

    def finish(self, decisions: Sequence[Decision]) -> dict[str, Any]:
        """The client's response. A lone search that fails closed raises `FairnessUnavailable`."""
        if self._opaque:
            return self._labelled_blindly()
        self._decisions, decided = decisions, iter(decisions)
        responses = [
            self._respond(item, None if item.failed else next(decided)) for item in self._items
        ]
        return self._envelope | {"responses": responses} if self._call.multi else responses[0]

    def _item(self, config: Config, caller: Caller, header: bytes, search: Search) -> _Item:
        skip = self._call.skip or search.skip or (Skip.NO_IDS if self._filter.hides_ids else None)
        plan = make_plan(config, replace(search, skip=skip), caller)
        logged_here = plan.tracking and plan.tracking.ubi and not self._opaque
        return _Item(search.without_ubi() if logged_here else search, plan, header)

    def _read(self, sent: list[_Item], response: dict[str, Any]) -> None:
        self._envelope = self._envelope or response
        if self._opaque:
            return
        answers = map(members, elements(response["responses"])) if self._call.multi else [response]
        for item, answer in zip(sent, answers, strict=True):
            status = parsed(answer.get("status", 200)) if self._call.multi else 200
            widened = item.plan.fetch is not None
            item.response, item.failed = answer, status != 200
            item.hits = Hits(answer) if widened or item.plan.tracking else None
            if widened and status in _WORTH_RETRYING:
                item.narrow(Fault.WINDOW_REFUSED)
                self._waiting.append(item)

    def _resend(self, worth: list[_Item], sent: list[_Item], fault: Fault) -> None:
        """Send the original if widening may be to blame, so that any error is OpenSearch's own."""
        if any(item.plan.fetch is not None for item in worth):
            self._waiting = sent
            for item in sent:
                item.narrow(fault)
        elif len(sent) == len(self._items):
            self.verbatim = True
        # Otherwise this was the second try of some items, and their first errors stand.

    def _respond(self, item: _Item, decision: Decision | None) -> dict[str, Any]:
        response = item.response or {}
        if decision is None:
            return self._filter.restore(response)
        if decision.refused:
            if self._call.multi:
                return refusal(decision)
            raise FairnessUnavailable(refusal(decision)["error"]["reason"])
        if item.hits and item.plan.fetch is not None:
            scores = decision.scores and decision.scores[item.plan.page.start :]
            response = item.hits.cut(decision.picks(len(item.hits.heads)), scores)
        response = self._filter.restore(response)
        if (tracking := item.plan.tracking) and tracking.ubi:
            response = with_member(response, "ext", "ubi", {"query_id": tracking.query_id})
        return _labelled(response, decision.report())

    def _labelled_blindly(self) -> dict[str, Any]:
        """An `_msearch` whose items we cannot tell apart: none was touched, and each says so."""
        if "responses" not in self._envelope:
            return self._envelope
        report = self.outcomes[0].fields()
        answers = map(members, elements(self._envelope["responses"]))
        labelled = [a if "error" in a else _labelled(a, report) for a in answers]
        return self._envelope | {"responses": labelled}


def _labelled(response: dict[str, Any], report: dict[str, Any]) -> dict[str, Any]:
    if report.get("reason") in LEFT_TO_OTHERS and "noisyrank" in members(response.get("ext", {})):
        return response
    return with_member(response, "ext", "noisyrank", report)


def refusal(decision: Decision) -> dict[str, Any]:
    """OpenSearch's form of error, for a search that fails closed."""
    reason = (
        f"the search could not be re-ranked ({decision.outcome.reason}), "
        f"and the policy {decision.plan.policy_name} fails closed"
    )
    return error_document(FAILED_CLOSED, "noisyrank_unavailable", reason)


def error_document(status: int, kind: str, reason: str) -> dict[str, Any]:
    cause = {"type": kind, "reason": reason}
    return {"error": {"root_cause": [cause], **cause}, "status": status}
