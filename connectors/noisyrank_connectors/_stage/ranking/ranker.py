"""From a job to its decision: look the window up, and rank it. The runtime says where and when."""

import functools
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol

from noisyrank import NoisyRankError, Policy
from noisyrank._problem import counts_matches, has_own_shares
from noisyrank._rerank import rank_problem
from noisyrank._turns import turn_count
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.planning import Plan
from noisyrank_connectors._stage.ranking.cache import CachedRanking, RankingCache
from noisyrank_connectors._stage.ranking.decision import Basis, Decision, Job, Trial
from noisyrank_connectors._stage.ranking.matches import Counted, MatchMemory, shares_of
from noisyrank_connectors._stage.ranking.turns import pick_turn
from noisyrank_connectors._stage.ranking.window import (
    Window,
    capped_values,
    descending_scores,
    fingerprint,
    held_places,
    make_window,
    policy_id,
    relevance,
    without_turns,
)
from noisyrank_connectors._store import Lookup, Store
from noisyrank_connectors._wire import Fault, Hit, Outcome, Skip


class NeedsThread(Exception):
    """The order is not in the cache, so the window must be solved or its matches looked up."""


class SolveTimer(Protocol):
    """What the ranker needs of a policy's lane."""

    @property
    def would_wait(self) -> bool: ...

    def solving(self, deadline: float) -> AbstractContextManager[None]: ...


class Ranker:
    def __init__(self, config: Config, store: Store, timer_of: Callable[[str], SolveTimer]) -> None:
        self._store, self._timer_of = store, timer_of
        self._cache = RankingCache(config.stage.cache_size)
        self._matches = MatchMemory()
        self._is_sampling = config.log.sample > 0
        self._may_log = self._is_sampling or bool(config.experiments)

    def decide(self, job: Job, deadline: float, *, inline: bool = False) -> Decision:
        """`inline` is for an event loop, which must not wait for a solve."""
        policy = job.plan.policy
        assert policy  # A plan with no policy has a reason, and is never ranked.
        if job.plan.person_field and not job.has_fields:
            return Decision.because(job.plan, Fault.FIELDS_UNAVAILABLE)
        if (keys := job.keys()) is None:
            return Decision.because(job.plan, Skip.NO_IDS)
        job = job if job.found else self._looked_up(job, keys)
        plan = job.plan
        if job.found is None:
            if policy.fail_closed:  # Redis may have come back empty, which must not fail open.
                raise StoreError(
                    f"Redis has no probabilities for {plan.collection}: run a backfill"
                )
            return Decision.because(plan, Skip.NO_PROBABILITIES)

        decision = self._decide(job, keys, deadline, inline=inline)
        if not (plan.trial and decision.basis and decision.order):
            return decision
        tried = replace(job, plan=replace(plan.trial, page=plan.page))
        shadow = self._try(tried, keys, deadline, inline=inline)
        if shadow.needs_matches:
            return Decision.asking_for_matches(plan)
        page = [] if shadow.outcome.name == "fallback" else shadow.picks(len(job.hits))
        trial = Trial(shadow.outcome.name, page, shadow.basis)
        return replace(decision, basis=replace(decision.basis, trial=trial))

    def _try(self, job: Job, keys: list[str], deadline: float, *, inline: bool) -> Decision:
        """A policy in shadow gets half of the time that is left, and cannot spoil the page."""
        if self._timer_of(job.plan.policy_name).would_wait:
            return Decision.because(job.plan, Fault.OVERLOADED)
        try:
            return self._decide(job, keys, (time.monotonic() + deadline) / 2, inline=inline)
        except NoisyRankError:
            return Decision.because(job.plan, Fault.SOLVER_ERROR)

    def _decide(self, job: Job, keys: list[str], deadline: float, *, inline: bool) -> Decision:
        plan, began = job.plan, time.monotonic()
        policy = plan.policies[0]
        assert job.found
        found, lookup_seconds = job.found
        if policy.max_per and not job.has_fields:
            return Decision.because(plan, Fault.FIELDS_UNAVAILABLE)
        window = _window(job, keys[: policy.window_size], found, policy)
        is_logged = plan.tracking or self._is_sampling  # The plugin draws its sample afterwards.
        basis = _basis(plan, policy, found, window) if is_logged else None
        if window.coverage < policy.min_coverage - 1e-12:
            return Decision(
                plan,
                Outcome.because(Skip.LOW_COVERAGE),
                coverage=window.coverage,
                page_coverage=window.coverage_of(range(len(window.keys))[: policy.top_n]),
                basis=basis,
            )
        if counts_matches(policy):
            counted = self._counted(job, policy, found, inline=inline)
            if isinstance(counted, Decision):
                return counted
            window = replace(window, collection_shares=counted.shares)
            if basis and plan.tracking and counted.joined_keys:
                logged = counted.keys_to_log(every_one=bool(plan.tracking.sample_rate))
                basis = replace(basis, matches=logged)
        if policy.method == "unconstrained":
            return Decision(
                plan,
                Outcome.because(Skip.MEASURING),
                coverage=window.coverage,
                exposure=functools.partial(window.exposure, range(len(window.keys)), policy),
                basis=basis,
            )
        decision = self._rank(plan, policy, window, deadline, inline=inline)
        rescore = policy.descending_scores and decision.outcome.name != "already_fair"
        return replace(
            decision,
            scores=descending_scores(job.hits) if rescore else None,
            basis=basis,
            coverage=window.coverage,
            page_coverage=window.coverage_of(decision.order[: policy.top_n]),
            exposure=functools.partial(window.exposure, decision.order, policy),
            seconds={"lookup": lookup_seconds, "rank": time.monotonic() - began},
        )

    def _counted(
        self, job: Job, policy: Policy, found: Lookup, *, inline: bool
    ) -> Counted | Decision:
        """The shares of the job's matches, or else what must be done without them."""
        plan, matches = job.plan, job.matches
        assert matches
        name = matches.name, plan.collection, found.generation, *policy.columns
        if counted := self._matches.get(name):
            return counted
        if matches.keys is None:
            return Decision.asking_for_matches(plan)
        if inline:
            raise NeedsThread
        keys = list(dict.fromkeys(matches.keys))
        everybody = self._store.lookup(plan.collection, keys) if keys else None
        if everybody is None or (shares := shares_of(keys, everybody, policy)) is None:
            return Decision.because(plan, Fault.MATCHES_UNAVAILABLE)
        counted = Counted(shares, "\0".join(keys) if self._may_log else "")
        self._matches.put(name, counted)
        return counted

    def _rank(
        self, plan: Plan, policy: Policy, window: Window, deadline: float, *, inline: bool
    ) -> Decision:
        if not plan.unit and plan.turn is None:
            policy = without_turns(policy)
        printed = fingerprint(policy)
        seed = window.seed(printed)
        turns, turn = turn_count(policy), None
        if turns > 1 and plan.turn is not None:
            turn = plan.turn % turns
        elif turns > 1:
            turn = pick_turn(window.keys, printed, plan.unit, turns)
        at = turn or 0
        if plan.explain:
            ranking = window.rank(policy, seed, at, deadline)
            order, explanation = ranking.order.tolist(), window.explain(ranking, policy)
            return Decision(plan, Outcome(ranking.outcome), order, turn, explanation=explanation)
        key = self._cache.key(window, seed)
        if not (ranked := self._cache.get(key)):
            if inline:
                raise NeedsThread
            with self._timer_of(plan.policy_name).solving(deadline):
                rankings = rank_problem(window.problem(policy), seed, deadline)
            ranked = tuple(CachedRanking.of(each, policy.top_n, window.hold) for each in rankings)
            self._cache.put(key, ranked)
        return Decision(plan, Outcome(ranked[at].outcome), ranked[at].order(len(window.keys)), turn)

    def _looked_up(self, job: Job, keys: list[str]) -> Job:
        plan, began = job.plan, time.monotonic()
        found = self._store.lookup(plan.collection, keys)
        hits = job.hits[: plan.window]
        if found is None and plan.by_index and (index := _only_index(hits, plan.collection)):
            plan = replace(plan, collection=index)  # It was searched by an alias or a pattern.
            found = self._store.lookup(index, keys)
        return replace(job, plan=plan, found=(found, time.monotonic() - began) if found else None)


def _window(job: Job, keys: list[str], found: Lookup, policy: Policy) -> Window:
    """The other policy of a trial may have had more hits looked up."""
    plan, hits = job.plan, job.hits[: len(keys)]
    scores = relevance(hits, by_rank=job.by_rank)
    window = make_window(keys, scores, replace(found, values=found.values[: len(keys)]), policy)
    if not (plan.pinned or plan.hold or policy.max_per):
        return window
    fields = capped_values(hits, policy)
    return replace(window, pinned=plan.pinned, hold=held_places(hits, plan.hold), fields=fields)


def _basis(plan: Plan, policy: Policy, found: Lookup, window: Window) -> Basis:
    """A search with targets of its own is still served by the configured policy."""
    assert plan.policy
    targets = None if has_own_shares(policy) else window.targets(policy).tolist()
    return Basis(policy_id(plan.policy), found.generation, targets)


def _only_index(hits: Sequence[Hit], other_than: str) -> str | None:
    indices = {hit.index for hit in hits}
    return indices.pop() if len(indices) == 1 and other_than not in indices else None
