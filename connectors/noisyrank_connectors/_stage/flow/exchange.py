"""One HTTP request to the search API, from the client to OpenSearch and back.

An exchange does no I/O. Inside, it is a generator that yields what it needs and is sent the result:
a request, for which it gets OpenSearch's reply, or a list of jobs, for which it gets decisions. So
one piece of code serves blocking and async doors alike. A door only supplies the sending:

    exchange = Exchange(stage, request, caller)
    answer = exchange.run(lambda sent: Reply(*post(sent.path, sent.params, sent.body)))
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from noisyrank_connectors._stage.flow.answer import (
    FAILED_CLOSED,
    Answer,
    Labeller,
    fail_closed_error,
)
from noisyrank_connectors._stage.flow.batch import Batch, Steps
from noisyrank_connectors._stage.planning import Plan, find_collection
from noisyrank_connectors._stage.ranking import Decision, Job
from noisyrank_connectors._stage.runtime import Stage
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    Caller,
    Fault,
    FilterPath,
    HttpRequest,
    Page,
    Reply,
    SearchRequest,
    Skip,
    is_rejection,
    join_items,
    read_search,
    rendered,
    split_items,
    without_controls,
)

_UNFILTERED = FilterPath("", multi=False)
_NO_PLAN = Plan(Page())


class Exchange:
    def __init__(
        self, stage: Stage, request: HttpRequest, caller: Caller, *, in_body: bool = True
    ) -> None:
        """Reading a large request takes long, so a door may do this on a thread.

        Without `in_body`, the outcome is only in the door's headers.
        """
        self._stage, self._request, self._caller = stage, request, caller
        self._labeller = Labeller(_filter_path(request), in_body)
        self._batch = Batch(stage, caller, self._labeller)
        self._last: tuple[HttpRequest, Reply] | None = None
        self._steps = self._guarded()
        self._wants = self._resume(None)

    def run(self, send: Callable[[HttpRequest], Reply]) -> Answer:
        while not isinstance(wanted := self._wants, Answer):
            if isinstance(wanted, HttpRequest):
                self._give_reply(wanted, send(wanted))
                continue
            try:
                self._wants = self._resume(self._stage.decide(wanted))
            except Exception as error:
                self._wants = self._resume(error)
        return wanted

    async def run_async(self, send: Callable[[HttpRequest], Awaitable[Reply]]) -> Answer:
        while not isinstance(wanted := self._wants, Answer):
            if isinstance(wanted, HttpRequest):
                self._give_reply(wanted, await send(wanted))
                continue
            try:
                self._wants = self._resume(await self._stage.decide_async(wanted))
            except Exception as error:
                self._wants = self._resume(error)
        return wanted

    @property
    def left_alone(self) -> list[Decision]:
        """The decisions, if the reply to the request under way needs nothing but their label.

        A door may then stream that reply to its client, and go no further.
        """
        return self._batch.left_alone

    def _give_reply(self, sent: HttpRequest, reply: Reply) -> None:
        self._last = sent, reply
        self._wants = self._resume(reply)

    def _resume(
        self, result: Reply | list[Decision] | Exception | None
    ) -> HttpRequest | list[Job] | Answer:
        try:
            if isinstance(result, Exception):
                return self._steps.throw(result)
            return self._steps.send(result)
        except StopIteration as end:
            answer: Answer = end.value
            return answer

    def _guarded(self) -> Steps[Answer]:
        """The boundary: a fault of ours is logged and counted, and the user's request is sent."""
        try:
            return (yield from self._serve())
        except Exception as error:
            self._stage.faults.record_error(Fault.INTERNAL_ERROR, error)
        self._batch.left_alone = []
        plans = self._batch.plans or [_NO_PLAN]
        decisions = [Decision.because(plan, Fault.INTERNAL_ERROR) for plan in plans]
        if refused := next((each for each in decisions if each.refused), None):
            return Answer(decisions, response=fail_closed_error(refused), status=FAILED_CLOSED)
        try:
            return (yield from self._pass_through(_without_controls(self._request), decisions))
        except Exception as error:  # Labelling the reply failed too, so it goes on unchanged.
            self._stage.faults.record_error(Fault.INTERNAL_ERROR, error)
            return Answer.original(decisions)

    def _serve(self) -> Steps[Answer]:
        request = yield from self._rendered()
        if request.endpoint.multi:
            return (yield from self._serve_many(request))
        search = read_search(request.endpoint.indices, request.params, request.body)
        # A template's response has a status, and a search's does not.
        was_rendered = self._request.endpoint.template and not request.skip
        has_status = was_rendered and not request.params.get("filter_path")
        envelope = {"status": 200} if has_status else {}
        return (yield from self._batch.run(request, [(b"", search)], envelope))

    def _serve_many(self, request: HttpRequest) -> Steps[Answer]:
        if request.skip:
            return (yield from self._skip(request, request.skip))
        searches = split_items(request.body, request.endpoint.indices)
        if not searches:
            return (yield from self._skip(request, Skip.UNREADABLE_REQUEST))
        if self._labeller.filter_path.hides_ids:
            body = join_items((header, search.body) for header, search in searches)
            return (yield from self._skip(replace(request, body=body), Skip.NO_IDS))
        return (yield from self._batch.run(request, searches, {}))

    def _rendered(self) -> Steps[HttpRequest]:
        """A template of one search is rendered only for indices that we would re-rank."""
        request, endpoint = self._request, self._request.endpoint
        if request.skip or not endpoint.template:
            return request
        if endpoint.indices and not endpoint.multi:
            search = SearchRequest(endpoint.indices, b"")
            resolved = yield from self._stage.resolver.resolve(search, self._caller)
            if find_collection(self._stage.config, endpoint.indices, resolved)[1] is None:
                return replace(request, skip=Skip.TEMPLATE)
        return (yield from rendered(request))

    def _skip(self, request: HttpRequest, reason: Skip) -> Steps[Answer]:
        return self._pass_through(request, [Decision.because(_NO_PLAN, reason)])

    def _pass_through(self, request: HttpRequest, decisions: list[Decision]) -> Steps[Answer]:
        """Send the request as it came, and say in each of its responses why."""
        claim = decisions[0].outcome.reason not in LEFT_TO_OTHERS
        sent = HttpRequest(request.path, request.params, request.body, claim)
        reply = self._reply_that_stands_for(sent) or (yield sent)
        response = self._labeller.untouched(reply, decisions[0], multi=request.endpoint.multi)
        return Answer.original(decisions, response)

    def _reply_that_stands_for(self, request: HttpRequest) -> Reply | None:
        """No request is sent twice, and none after a rejection."""
        if self._last is None:
            return None
        sent, reply = self._last
        is_same = replace(sent, claim=request.claim) == request
        return reply if is_same or is_rejection(reply) else None


def _filter_path(request: HttpRequest) -> FilterPath:
    asked = request.params.get("filter_path")
    return FilterPath(asked, multi=request.endpoint.multi) if asked else _UNFILTERED


def _without_controls(request: HttpRequest) -> HttpRequest:
    lines = request.body.split(b"\n") if request.endpoint.multi else [request.body]
    return replace(request, body=b"\n".join(map(without_controls, lines)))
