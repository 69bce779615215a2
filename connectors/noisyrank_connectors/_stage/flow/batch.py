"""The searches of one request, which go through the flow in step. A `_search` is a batch of one."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from noisyrank_connectors._stage.flow.answer import FAILED_CLOSED, Answer, Labeller
from noisyrank_connectors._stage.flow.packing import Packer, item_failure, unpack
from noisyrank_connectors._stage.flow.search_flow import Conditions, SearchFlow, SearchResult
from noisyrank_connectors._stage.planning import Plan, make_plan
from noisyrank_connectors._stage.ranking import Decision, Job
from noisyrank_connectors._stage.runtime import Permit, Refusal, Stage
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    Caller,
    HttpRequest,
    Reply,
    SearchRequest,
    Skip,
    parsed,
)

_T = TypeVar("_T")
Steps = Generator[HttpRequest | list[Job], Any, _T]

_AS_ASKED = frozenset(Skip) - {Skip.BEYOND_WINDOW}
"""The reasons for which the user's own search is the only one that is sent."""


@dataclass(frozen=True)
class _Item:
    header: bytes
    """The line that went before it in an `_msearch`."""
    plan: Plan
    flow: SearchFlow


class Batch:
    def __init__(self, stage: Stage, caller: Caller, labeller: Labeller) -> None:
        self._stage, self._caller, self._labeller = stage, caller, labeller
        self._admissions: dict[str, Permit | Refusal] = {}
        self._items: list[_Item] = []
        self.plans: list[Plan] = []
        self.left_alone: list[Decision] = []
        """The decisions, once it is known that the user's own request is all that will be sent."""

    def run(
        self,
        request: HttpRequest,
        searches: list[tuple[bytes, SearchRequest]],
        envelope: dict[str, Any],
    ) -> Steps[Answer]:
        """`envelope` is what the response has beside what OpenSearch will give."""
        for header, search in searches:
            yield from self._start(request, header, search)
        if not (envelope or self._labeller.filter_path.widened):
            self.left_alone = _left_alone(self.plans)
        claim = any(item.plan.reason not in LEFT_TO_OTHERS for item in self._items)
        packer = Packer(request, self._labeller.filter_path, claim)
        if request.endpoint.multi:
            return (yield from self._run_many(packer))
        return (yield from self._run_one(packer, envelope))

    def _start(self, request: HttpRequest, header: bytes, search: SearchRequest) -> Steps[None]:
        stage, search = self._stage, self._as_the_door_sees(request, search)
        may_act = not search.skip or search.tie_broken
        resolved = (yield from stage.resolver.resolve(search, self._caller)) if may_act else []
        plan = make_plan(stage.config, search, self._caller, resolved=resolved)
        self.plans.append(plan)
        if plan.tracking and plan.tracking.ubi:
            search = search.without_ubi()
        if request.endpoint.multi:  # The flow must see the URL's parameters to judge a split.
            search = replace(search, params={**request.params, **search.params})
        plan = self._admitted(plan)
        shards_hidden = bool(self._labeller.filter_path.widened)
        split = stage.splits.should_split(search, plan)
        conditions = Conditions(split, shards_hidden, caller=self._caller.identity)
        self._items.append(_Item(header, plan, SearchFlow(stage, search, plan, conditions)))

    def _as_the_door_sees(self, request: HttpRequest, search: SearchRequest) -> SearchRequest:
        """The door's reason to stand aside comes first, then the search's, then `filter_path`'s."""
        hidden = self._labeller.filter_path
        if request.skip:
            return replace(search, skip=request.skip, tie_broken=False)
        if search.skip:
            is_hidden = hidden.hides_ids or hidden.hides_sort
            return replace(search, tie_broken=False) if is_hidden else search
        if hidden.hides_ids:
            return replace(search, skip=Skip.NO_IDS)
        return search

    def _admitted(self, plan: Plan) -> Plan:
        """A permit holds a place, so only a search that would be widened asks for one.

        The searches that share a policy are admitted together.
        """
        if plan.reason:
            return plan
        if plan.policy_name not in self._admissions:
            self._admissions[plan.policy_name] = self._stage.try_admit(plan)
        admission = self._admissions[plan.policy_name]
        return replace(plan, reason=admission.reason) if isinstance(admission, Refusal) else plan

    def _run_one(self, packer: Packer, envelope: dict[str, Any]) -> Steps[Answer]:
        [item], last = self._items, Reply(0, None)
        while not isinstance(result := item.flow.wants, SearchResult):
            if isinstance(result, Job):
                yield from self._decide()
            else:
                last = yield packer.pack([(item.header, result)])
                item.flow.give(last)
        answer = self._recorded()
        if result.served and result.served.decision.refused:
            return replace(answer, response=self._labeller.searched(result), status=FAILED_CLOSED)
        if result.served and result.readable:
            return replace(answer, response=self._labeller.searched(result) | envelope)
        if result.reply.status != last.status:  # A shard's rejection has become an error.
            return replace(answer, response=result.reply.content, status=result.reply.status)
        return answer

    def _run_many(self, packer: Packer) -> Steps[Answer]:
        envelope: dict[str, Any] = {}
        while len(self._results()) < len(self._items):
            asking = self._wanting(SearchRequest)
            if not asking:
                yield from self._decide()
                continue
            aside = [(item, search) for item, search in asking if search.is_aside]
            asking = aside or asking
            reply = yield packer.pack([(item.header, search) for item, search in asking])
            unpacked = unpack(reply, len(asking))
            replies = unpacked.replies if unpacked else [item_failure(reply)] * len(asking)
            for (item, _), each in zip(asking, replies, strict=True):
                item.flow.give(each)
            if aside:
                continue
            if unpacked:
                envelope = _with_time_of(envelope, unpacked.envelope)
            elif len(asking) == len(self._items) == len(self._results()):
                # The request has failed as a whole, and the client gets that error.
                return Answer([each.served.decision for each in self._results() if each.served])
        answer = self._recorded()
        responses = list(map(self._labeller.searched, self._results()))
        return replace(answer, response=envelope | {"responses": responses})

    def _decide(self) -> Steps[None]:
        waiting = self._wanting(Job)
        decisions = yield [job for _, job in waiting]
        for (item, _), decision in zip(waiting, decisions, strict=True):
            item.flow.give(decision)

    def _recorded(self) -> Answer:
        results = self._results()
        served = [result.served for result in results if result.served]
        for page in served:
            self._stage.record(page)
        return Answer([page.decision for page in served], [result.route for result in results])

    def _wanting(self, kind: type[_T]) -> list[tuple[_Item, _T]]:
        pairs = ((item, item.flow.wants) for item in self._items)
        return [(item, wanted) for item, wanted in pairs if isinstance(wanted, kind)]

    def _results(self) -> list[SearchResult]:
        return [result for _, result in self._wanting(SearchResult)]


def _left_alone(plans: list[Plan]) -> list[Decision]:
    if any(plan.tracking or plan.reason not in _AS_ASKED for plan in plans):
        return []
    return [Decision.because(plan, plan.reason) for plan in plans if plan.reason]


def _with_time_of(earlier: dict[str, Any], envelope: dict[str, Any]) -> dict[str, Any]:
    if "took" not in earlier:
        return envelope
    return envelope | {"took": parsed(envelope["took"]) + parsed(earlier["took"])}
