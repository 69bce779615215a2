"""One search, from its plan to its page, at every door.

The flow wants a request sent to OpenSearch, or a job decided by the stage, and is given the result.
For a page of 10 from a window of 100, there are three routes:

- Original: the user's own search, when there is nothing to re-rank or anything else has failed.
- One phase: fetch 100 whole hits, rank them, and cut the page out.
- Two phases: fetch the keys and scores of 100 hits, rank them, and fetch only the 10 on the page.

Each route falls back on the one before it, but never after a rejection or a cancellation.
Some settings need a search on the side: for the hits' fields, or for a sample of the matches.
`tests/scenarios.yaml` lists the cases.
"""

import math
import time
from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from noisyrank._problem import counts_matches
from noisyrank_connectors._stage.planning import Plan
from noisyrank_connectors._stage.ranking import Decision, Job, Matches, ServedPage
from noisyrank_connectors._stage.runtime import Stage
from noisyrank_connectors._wire import (
    MATCHES_SAMPLED,
    UNREADABLE,
    Fault,
    FieldedHit,
    Hit,
    Hits,
    Page,
    Reply,
    Rewrites,
    SearchRequest,
    SearchRoute,
    Skip,
    as_asked_for,
    fetched_page,
    fields_search,
    has_no_matches,
    is_complete,
    is_rejection,
    is_worth_retrying,
    matches_name,
    matches_search,
    members,
    shard_rejection,
    with_fields_of,
)

_T = TypeVar("_T")
Steps = Generator[SearchRequest | Job, Any, _T]


@dataclass(frozen=True)
class SearchResult:
    reply: Reply
    route: SearchRoute
    served: ServedPage | None = None
    """None for an error."""
    readable: bool = True


@dataclass(frozen=True)
class Conditions:
    """What the door has settled, or knows, about how a search can be sent."""

    split: bool
    shards_hidden: bool = False
    """Whether `filter_path` may hide a missing shard from us."""
    result_window: float = math.inf
    """The least `max_result_window`. A door that does not know it finds out by a refusal."""
    caller: Sequence[str] = ()
    """Whatever else decides which documents the search sees, such as its credentials."""


class _Failed(Exception):
    """OpenSearch gave an error that sending another search must not answer."""

    def __init__(self, reply: Reply, partial: Hits | None = None) -> None:
        self.reply, self.partial = reply, partial


class _NotReranked(Exception):
    """The user's own search must serve, for the reason that the decision gives."""

    def __init__(self, decision: Decision, window: Sequence[Hit] = ()) -> None:
        self.decision, self.window = decision, window


class SearchFlow:
    def __init__(
        self, stage: Stage, search: SearchRequest, plan: Plan, conditions: Conditions
    ) -> None:
        self._stage, self._search, self._plan = stage, search, plan
        self._conditions = conditions
        self._began = time.monotonic()
        self._was_rejected = False
        self._steps = self._run()
        self.route = SearchRoute.ORIGINAL
        self.wants: SearchRequest | Job | SearchResult = next(self._steps)
        """A search to send, a job to decide, or at the end the result."""

    def give(self, result: Reply | Decision) -> None:
        if isinstance(result, Reply) and self._plan.person_field and self._plan.tracking:
            self._was_rejected |= is_rejection(result) or bool(shard_rejection(result.content))
        try:
            self.wants = self._steps.send(result)
        except StopIteration as end:
            self.wants = end.value

    def _run(self) -> Steps[SearchResult]:
        result = yield from self._serve()
        if result.served is None or not (self._plan.person_field and self._plan.tracking):
            return result
        people = yield from self._people_to_log(result.served)
        return replace(result, served=replace(result.served, hits=people))

    def _serve(self) -> Steps[SearchResult]:
        plan = self._plan
        if plan.shadow:
            return (yield from self._shadow())
        try:
            if plan.reason:
                raise self._not_reranked(plan.reason)
            return (yield from self._rerank())
        except _Failed as failed:
            return SearchResult(failed.reply, self.route)
        except _NotReranked as stop:
            result = yield from self._original(stop.decision)
            if result.served is None or not stop.window:
                return result
            return replace(result, served=replace(result.served, window=stop.window))

    def _rerank(self) -> Steps[SearchResult]:
        self._check_depth()
        wide, self.route = self._widened(), SearchRoute.ONE_PHASE
        if self._conditions.split:
            self.route = SearchRoute.TWO_PHASE
            if result := (yield from self._two_phase(wide)):
                return result
            self.route = SearchRoute.TWO_PHASE_FAILED
        result = yield from self._one_phase(wide)
        if self.route is SearchRoute.TWO_PHASE_FAILED:  # So the request was not at fault.
            self._stage.splits.record_failure(self._search, self._plan)
        return result

    def _one_phase(self, wide: Rewrites) -> Steps[SearchResult]:
        try:
            window = yield from self._fetch(wide.hits(0, self._depth))
        except _Failed as failed:
            if failed.partial is None or self._search.cursor:
                raise
            # A shard rejected it. What the others found is what the user's own search would get.
            window, decision = failed.partial, Decision.because(self._plan, Fault.PARTIAL_WINDOW)
            picks = decision.picks(len(window.hit_keys))
            response = window.with_page([window.whole[at] for at in picks])
            return self._result(response, decision, [window.hit_keys[at] for at in picks])
        if isinstance(window, Fault):
            raise self._not_reranked(window)
        decision = yield from self._rank(window)
        hits = [window.whole[at] for at in decision.picks(len(window.hit_keys))]
        return (yield from self._finish_page(wide, window, decision, hits))

    def _two_phase(self, wide: Rewrites) -> Steps[SearchResult | None]:
        """None if one phase must be tried instead."""
        window = yield from self._fetch_keys(wide)
        if window is Fault.PARTIAL_WINDOW:
            raise self._not_reranked(Fault.PARTIAL_WINDOW)
        if isinstance(window, Fault) or not self._is_whole(window):
            return None
        decision = yield from self._rank(window)
        hit_keys = [window.hit_keys[at] for at in decision.picks(len(window.hit_keys))]
        # With custom routing, two documents of one index can have the same id.
        copies = Counter((hit.index, hit.id) for hit in window.hit_keys)
        if any(copies[hit.index, hit.id] > 1 for hit in hit_keys):
            return None
        fetched = yield from self._fetch_page(wide, hit_keys)
        if fetched is None:
            return None
        return (yield from self._finish_page(wide, window, decision, *fetched))

    def _fetch_page(self, wide: Rewrites, keys: list[Hit]) -> Steps[tuple[list[Any], int] | None]:
        """Even an empty page is asked for, since only this search has the user's fetch options."""
        request = wide.page(keys)
        if (reply := (yield from self._send(request))) is None:
            return None
        try:
            fetched = fetched_page(reply.content, request.expected or ())
        except UNREADABLE as error:
            self._stage.faults.record_error(Fault.UNREADABLE_RESPONSE, error)
            return None
        if fetched is None:
            if rejection := shard_rejection(reply.content):
                raise _Failed(rejection)
            return None
        hits, took = fetched
        numbered = self._search.asks_for("seq_no_primary_term")
        pairs = zip(hits, keys, strict=True)
        return [as_asked_for(hit, key, sequence_numbers=numbered) for hit, key in pairs], took

    def _is_whole(self, keys: Hits) -> bool:
        """Whether every hit names its document, and no other processor has dropped any."""
        count = len(keys.hit_keys)
        cut_short = count < min(self._depth, keys.total or 0) and not self._search.collapse_field
        return not cut_short and all(hit.id and hit.index for hit in keys.hit_keys)

    def _finish_page(
        self, wide: Rewrites, window: Hits, decision: Decision, hits: list[Any], took: int = 0
    ) -> Steps[SearchResult]:
        page, count = decision.plan.page, len(window.hit_keys)
        hit_keys = [window.hit_keys[at] for at in decision.picks(count)]
        hits, start = _placed(hits, window, decision), page.start + len(hits)
        # Another processor may have cut the window short, as `truncate_hits` does.
        if page.start and start < page.stop and window.total != count:
            tail = yield from self._fetch(wide.hits(start, page.stop - start))
            if not isinstance(tail, Fault):
                hits, hit_keys = hits + tail.whole, [*hit_keys, *tail.hit_keys]
        if self._search.cursor:
            window.max_score_from(page.start, tracked=self._search.asks_for("track_scores"))
        self._stage.splits.record_hits(self._search, self._plan, hits, window.total)
        served = self._served(decision, hit_keys, window.hit_keys)
        return SearchResult(Reply(200, window.with_page(hits, took)), self.route, served)

    def _shadow(self) -> Steps[SearchResult]:
        """Serve the user's own search. The order is worked out afterwards, only to be logged."""
        plan = self._plan
        result = yield from self._original(Decision.because(plan, plan.reason or Skip.SHADOW))
        if result.served is None:
            return result
        decision, shadow = result.served.decision, list[Hit]()
        if shard_rejection(result.reply.content):
            decision = Decision.because(plan, Fault.PARTIAL_WINDOW)
        elif not plan.reason:
            try:
                window = yield from self._shadow_window()
                decision = yield from self._rank(window)
                shadow = [window.hit_keys[at] for at in decision.picks(len(window.hit_keys))]
            except _Failed:
                decision = Decision.because(plan, Fault.WINDOW_REFUSED)
            except _NotReranked as stop:
                decision = stop.decision
        served = self._served(decision.served(), result.served.hits)
        return replace(result, served=replace(served, shadow=shadow))

    def _shadow_window(self) -> Steps[Hits]:
        self._check_depth()
        wide = self._widened()
        if self._conditions.split:
            window = yield from self._fetch_keys(wide)
        else:
            window = yield from self._fetch(wide.hits(0, self._depth))
        if isinstance(window, Fault):
            raise self._not_reranked(window)
        return window

    def _original(self, decision: Decision) -> Steps[SearchResult]:
        self.route = SearchRoute.ORIGINAL
        try:
            reply = yield from self._beyond_window(decision)
        except _Failed as failed:
            reply = failed.reply
        reply = reply or (yield self._search)
        if reply.status != 200:
            return SearchResult(reply, self.route)
        try:
            response = members(reply.content)
            hit_keys = Hits(response).hit_keys if self._plan.tracking else ()
        except UNREADABLE:
            return SearchResult(reply, self.route, self._served(decision, ()), readable=False)
        return self._result(response, decision, hit_keys)

    def _beyond_window(self, decision: Decision) -> Steps[Reply | None]:
        """A page past the window must come from the same list, and so from the same wider query."""
        if decision.outcome.reason is not Skip.BEYOND_WINDOW or self._plan.shadow:
            return None
        try:
            wide = self._widened()
        except _NotReranked:
            return None
        return (yield from self._send(wide.own_page())) if wide.changed else None

    def _fetch_keys(self, wide: Rewrites) -> Steps[Hits | Fault]:
        id_field = self._plan.id_field
        request = wide.keys(self._depth, id_field, self._plan.fields)
        return self._fetch(request, keys_only=True, id_field=id_field)

    def _with_fields(self, hits: Sequence[Hit]) -> Steps[Sequence[Hit] | None]:
        """None if they cannot be had. Asking for them with whole hits would change those."""
        names = self._plan.fields
        if not (names and hits) or all(isinstance(hit, FieldedHit) for hit in hits):
            return hits
        if not all(hit.id for hit in hits):
            return None
        found = yield from self._fetch(fields_search(self._search, hits, names), keys_only=True)
        return None if isinstance(found, Fault) else with_fields_of(hits, found.hit_keys)

    def _people_to_log(self, served: ServedPage) -> Steps[Sequence[Hit]]:
        """Reports need to know whose the hits are, even on a page that we did not order."""
        hits, plan = served.hits, self._plan
        if known := with_fields_of(hits, served.window):
            return known
        is_measured = plan.tracking and plan.tracking.logged and (plan.policy or plan.tracking.arm)
        is_in_trouble = (served.decision.shadowed or served.decision).outcome.name == "fallback"
        if not is_measured or is_in_trouble or self._was_rejected:
            return hits
        try:
            return (yield from self._with_fields(hits)) or hits
        except _Failed:
            return hits

    def _matches(self, window: Hits) -> Matches | None:
        """Their name has the window and the total in it, so it changes when the index does."""
        plan, search, hits = self._plan, self._search, window.hit_keys
        if not any(map(counts_matches, plan.policies)):
            return None
        ids = "\0".join([hit.id or "" for hit in hits[: plan.window]])
        name = matches_name(search, self._conditions.caller, window.total, ids)
        if has_no_matches(search.fields):
            return Matches(name, ())
        is_everybody = window.total == len(hits) < self._depth
        return Matches(name, list(map(plan.key, hits)) if is_everybody else None)

    def _sample(self, shards: int) -> Steps[list[str]]:
        """The keys of the matches, or of some at random. There are none if the search fails."""
        plan = self._plan
        request = matches_search(self._search, plan.id_field, plan.person_field, shards)
        found = yield from self._fetch(request, keys_only=True, id_field=plan.id_field)
        if isinstance(found, Fault):
            return []
        is_cut_short = len(found.hit_keys) < min(MATCHES_SAMPLED, found.total or 0)
        if is_cut_short and not plan.person_field:  # Another processor has dropped some.
            return []
        return list(filter(None, map(plan.key, found.hit_keys)))

    def _fetch(self, request: SearchRequest, **reading: Any) -> Steps[Hits | Fault]:
        """The hits of a search that every shard must answer."""
        reply = yield from self._send(
            replace(request, needs_every_shard=self._conditions.shards_hidden)
        )
        if reply is None:
            return Fault.WINDOW_REFUSED
        try:
            hits = Hits(reply.content, **reading)
            if self._conditions.shards_hidden or is_complete(hits.response):
                return hits
        except UNREADABLE as error:
            self._stage.faults.record_error(Fault.UNREADABLE_RESPONSE, error)
            return Fault.UNREADABLE_RESPONSE
        if rejection := shard_rejection(hits.response):
            raise _Failed(rejection, hits)
        return Fault.PARTIAL_WINDOW

    def _send(self, request: SearchRequest) -> Steps[Reply | None]:
        """Send a search of ours. None if it failed in a way that the user's own might not."""
        reply: Reply = yield request
        if reply.status == 200:
            return reply
        lacks_a_shard = (
            self._conditions.shards_hidden and reply.status > 500 and not is_rejection(reply)
        )
        if lacks_a_shard or is_worth_retrying(reply):
            return None
        raise _Failed(reply)

    def _rank(self, window: Hits) -> Steps[Decision]:
        plan, cursor = self._plan, self._search.cursor
        if cursor:
            start = window.after(cursor)
            plan = replace(plan, page=Page(plan.window if start is None else start, plan.page.size))
            if (plan := plan.within(plan.window)).reason:
                raise _NotReranked(Decision.because(plan, Skip.BEYOND_WINDOW))
        fielded = yield from self._with_fields(window.hit_keys)
        window.hit_keys = fielded or window.hit_keys
        matches = self._matches(window)
        job = Job(plan, window.hit_keys, self._search.rescored, fielded is not None, matches)
        decision: Decision = yield job
        if matches and decision.needs_matches:
            keys = yield from self._sample(window.shards)
            decision = yield replace(job, matches=replace(matches, keys=keys))
        if decision.outcome.reason not in (None, Skip.FEW_HITS):  # Those few are all there is.
            raise _NotReranked(decision, window.hit_keys)
        return decision

    @property
    def _depth(self) -> int:
        """How many hits to ask for. A cursor's page may begin anywhere in the window."""
        window, page = self._plan.window, self._plan.page
        return window + page.size if self._search.cursor else max(window, page.stop)

    def _check_depth(self) -> None:
        if self._depth > self._conditions.result_window:
            raise self._not_reranked(Fault.WINDOW_REFUSED)

    def _widened(self) -> Rewrites:
        widen_knn = bool(self._plan.policy and self._plan.policy.widen_knn)
        try:
            return Rewrites.of(self._search, self._plan.window, widen_knn=widen_knn)
        except UNREADABLE:
            raise self._not_reranked(Fault.WINDOW_REFUSED) from None

    def _not_reranked(self, reason: Skip | Fault) -> _NotReranked:
        return _NotReranked(Decision.because(self._plan, reason))

    def _result(self, response: Any, decision: Decision, hit_keys: Sequence[Hit]) -> SearchResult:
        return SearchResult(Reply(200, response), self.route, self._served(decision, hit_keys))

    def _served(
        self, decision: Decision, hit_keys: Sequence[Hit], window: Sequence[Hit] = ()
    ) -> ServedPage:
        # A cursor's page is not the first, even where we have not learnt which it is.
        page = decision.plan.page
        start = (page.start or page.size) if self._search.cursor else None
        return ServedPage(
            decision,
            hit_keys,
            time.monotonic() - self._began,
            start=start,
            window=window,
            by_rank=self._search.rescored,
        )


def _placed(hits: list[Any], window: Hits, decision: Decision) -> list[Any]:
    """Give each hit what belongs to its new place: the sort values, and perhaps the score."""
    placed = []
    for place, hit in enumerate(hits, decision.plan.page.start):
        own = {} if (sort := window.hit_keys[place].sort) is None else {"sort": sort}
        score = {} if decision.scores is None else {"_score": decision.scores[place]}
        placed.append(members(hit) | own | score if own or score else hit)
    return placed
