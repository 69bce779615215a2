"""One search, from its plan to its page.

It yields each request for OpenSearch and each job for the stage, and is sent what came of it.
Whatever goes wrong with a request of ours, the user's own is sent, untouched.
"""

import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from noisyrank_connectors._stage.decision import Decision, Job, Served
from noisyrank_connectors._stage.fetching import Fetching
from noisyrank_connectors._stage.plan import Plan
from noisyrank_connectors._wire import (
    UNREADABLE,
    Fault,
    Hit,
    Hits,
    Page,
    Reply,
    Request,
    Search,
    Skip,
    Widened,
    fetched_page,
    is_complete,
    members,
    untouched,
)

_T = TypeVar("_T")
Steps = Generator[Request | Job, Any, _T]

# Statuses that a wider window can cause: `max_result_window`, or a hit beyond the page on which a
# script or a highlighter fails. Sending the original again after a 429 or a 503 would add load.
_WORTH_RETRYING = (400, 413, 500)


@dataclass(frozen=True)
class Ending:
    reply: Reply
    served: Served | None = None
    """None for an error."""
    readable: bool = True


class _Failed(Exception):
    """OpenSearch gave an error that the user's own request would have got too."""


class Course:
    """The course of one search."""

    def __init__(self, search: Search, plan: Plan, fetching: Fetching, *, blind: bool) -> None:
        """`blind` is for responses so filtered that they may not say if a shard is missing."""
        self._search, self._plan, self._fetching, self._blind = search, plan, fetching, blind
        self._began = time.monotonic()

    def steps(self) -> Steps[Ending]:
        plan = self._plan
        try:
            if plan.shadow:
                return (yield from self._shadow())
            if plan.reason in (None, Skip.BEYOND_WINDOW):
                result = yield from self._fairly()
                return result if isinstance(result, Ending) else (yield from self._own(result))
        except _Failed as failed:
            return Ending(*failed.args)
        return (yield from self._own(Decision.because(plan, plan.reason or Skip.NO_POLICY)))

    def _fairly(self) -> Steps[Ending | Decision]:
        """The page, or why the user's own must do."""
        if (wide := self._widened()) is None:
            return Decision.because(self._plan, Fault.WINDOW_REFUSED)
        if self._plan.reason:
            return (yield from self._beyond(wide))
        divided = self._fetching.in_two(self._search, self._plan)
        if divided and (result := (yield from self._in_two(wide))):
            return result
        result = yield from self._in_one(wide)
        if divided and isinstance(result, Ending):
            self._fetching.failed(self._plan)
        return result

    def _in_one(self, wide: Widened) -> Steps[Ending | Decision]:
        """Fetch the window whole, and cut the page from it."""
        window = yield from self._window(wide.hits(0, self._depth))
        if isinstance(window, Fault):
            return Decision.because(self._plan, window)
        decision = yield from self._decide(window)
        if decision.outcome.reason:
            return decision
        picks, page = decision.picks(len(window.heads)), decision.plan.page
        hits, heads = [window.whole[at] for at in picks], [window.heads[at] for at in picks]
        hits, start = _placed(hits, window, decision), page.start + len(hits)
        # Another processor may have cut the window short, as `truncate_hits` does.
        if page.start and start < page.stop and not window.are_all:
            rest = yield from self._window(wide.hits(start, page.stop - start))
            if not isinstance(rest, Fault):
                hits, heads = hits + rest.whole, [*heads, *rest.heads]
        return self._answer(window.with_page(hits), decision, heads, hits)

    def _in_two(self, wide: Widened) -> Steps[Ending | Decision | None]:
        """Rank on keys, and fetch only the page. None if one search must be tried instead."""
        id_field = self._plan.id_field
        window = yield from self._window(wide.keys(self._depth, id_field), id_field)
        if window is Fault.PARTIAL_WINDOW:
            return Decision.because(self._plan, Fault.PARTIAL_WINDOW)
        if isinstance(window, Fault) or not all(hit.id and hit.index for hit in window.heads):
            return None
        if len(window.heads) < min(self._depth, self._plan.page.stop) and not window.are_all:
            return None
        decision = yield from self._decide(window)
        if decision.outcome.reason:
            return decision
        heads = [window.heads[at] for at in decision.picks(len(window.heads))]
        fetched = (yield from self._fetch(wide, heads)) if heads else ([], 0)
        if fetched is None:
            return None
        hits = _placed(fetched[0], window, decision)
        return self._answer(window.with_page(hits, fetched[1]), decision, heads, hits)

    def _fetch(self, wide: Widened, heads: list[Hit]) -> Steps[tuple[list[Any], int] | None]:
        reply: Reply = yield wide.page(heads)
        key, search = "seq_no_primary_term", self._search
        asked = search.params.get(key, search.fields.get(key)) in (True, "true", "")
        try:
            return (
                fetched_page(reply.content, heads, versions=asked) if reply.status == 200 else None
            )
        except UNREADABLE:
            return None

    def _beyond(self, wide: Widened) -> Steps[Ending | Decision]:
        """A page past the window. It must come from the same list as those within it."""
        decision, page = Decision.because(self._plan, Skip.BEYOND_WINDOW), self._plan.page
        if not wide.changed:
            return decision
        rest = yield from self._window(wide.hits(page.start, page.size))
        if isinstance(rest, Fault):
            return decision
        return self._answer(rest.response, decision, rest.heads)

    def _shadow(self) -> Steps[Ending]:
        plan = self._plan
        answer = yield from self._own(Decision.because(plan, plan.reason or Skip.SHADOW))
        if answer.served is None:
            return answer
        decision, shadow = answer.served.decision, list[Hit]()
        if not plan.reason and (wide := self._widened()):
            keys = self._fetching.in_two(self._search, plan)
            request = wide.keys(self._depth, plan.id_field) if keys else wide.hits(0, self._depth)
            try:
                window = yield from self._window(request, plan.id_field if keys else None)
            except _Failed:
                window = Fault.WINDOW_REFUSED
            if isinstance(window, Fault):
                decision = Decision.because(plan, window)
            else:
                decision = yield from self._decide(window)
                shadow = [window.heads[at] for at in decision.picks(len(window.heads))]
        served = self._served(decision.served(), answer.served.hits)
        return replace(answer, served=replace(served, shadow=shadow))

    def _own(self, decision: Decision) -> Steps[Ending]:
        search, plan = self._search, self._plan
        if search.cursor and decision.outcome.reason is Skip.BEYOND_WINDOW:
            search = self._with_window_query()
        reply: Reply = yield untouched(search)
        if reply.status != 200:
            return Ending(reply)
        try:
            response = members(reply.content)
            heads = Hits(response).heads if plan.tracking else ()
        except UNREADABLE:
            return Ending(reply, self._served(decision, ()), readable=False)
        return self._answer(response, decision, heads)

    def _window(self, request: Request, id_field: str | None = None) -> Steps[Hits | Fault]:
        reply: Reply = yield request._replace(whole=self._blind)
        if reply.status in _WORTH_RETRYING or (self._blind and reply.status > 500):
            return Fault.WINDOW_REFUSED
        if reply.status != 200:
            raise _Failed(reply)
        try:
            window = Hits(reply.content, id_field)
            return window if self._blind or is_complete(window.response) else Fault.PARTIAL_WINDOW
        except UNREADABLE:
            return Fault.UNREADABLE_RESPONSE

    def _decide(self, window: Hits) -> Steps[Decision]:
        plan, cursor = self._plan, self._search.cursor
        if cursor:
            start = window.after(cursor)
            plan = replace(plan, page=Page(plan.window if start is None else start, plan.page.size))
            if (plan := plan.within(plan.window)).reason:
                return Decision.because(plan, Skip.BEYOND_WINDOW)
        decision: Decision = yield Job(plan, window.heads, self._search.rescored)
        return decision

    @property
    def _depth(self) -> int:
        """How many hits to ask for. A cursor's page may begin anywhere in the window."""
        plan = self._plan
        return (
            plan.window + plan.page.size
            if self._search.cursor
            else max(plan.window, plan.page.stop)
        )

    def _widened(self) -> Widened | None:
        widen_knn = bool(self._plan.policy and self._plan.policy.widen_knn)
        try:
            return Widened.of(self._search, self._plan.window, widen_knn=widen_knn)
        except UNREADABLE:
            return None

    def _with_window_query(self) -> Search:
        wide = self._widened()
        return wide.in_place() if wide and wide.changed else self._search

    def _answer(
        self, response: Any, decision: Decision, heads: Sequence[Hit], hits: Sequence[Any] = ()
    ) -> Ending:
        self._fetching.saw(self._search, self._plan, hits)
        return Ending(Reply(200, response), self._served(decision, heads))

    def _served(self, decision: Decision, heads: Sequence[Hit]) -> Served:
        # A cursor's page is not the first, even where we have not learnt which it is.
        page = decision.plan.page
        start = (page.start or page.size) if self._search.cursor else None
        return Served(decision, heads, time.monotonic() - self._began, start=start)


def _placed(hits: list[Any], window: Hits, decision: Decision) -> list[Any]:
    """Give each hit what belongs to its new place: the sort values, and perhaps the score."""
    placed = []
    for place, hit in enumerate(hits, decision.plan.page.start):
        own = {} if (sort := window.heads[place].sort) is None else {"sort": sort}
        score = {} if decision.scores is None else {"_score": decision.scores[place]}
        placed.append(members(hit) | own | score if own or score else hit)
    return placed
