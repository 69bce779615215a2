"""From a job to its decision: look the window up, and rank it. The runtime says where and when."""

import functools
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol

from noisyrank import NoisyRankError, Policy
from noisyrank._problem import target_shares
from noisyrank._turns import turn_count
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.planning import Plan
from noisyrank_connectors._stage.ranking.cache import CachedRanking, RankingCache
from noisyrank_connectors._stage.ranking.decision import Basis, Decision, Job, Trial
from noisyrank_connectors._stage.ranking.turns import pick_turn
from noisyrank_connectors._stage.ranking.window import (
    Window,
    descending_scores,
    fingerprint,
    follows_window,
    make_window,
    policy_id,
    relevance,
    without_turns,
)
from noisyrank_connectors._store import Lookup, Store
from noisyrank_connectors._wire import Hit, Outcome, Skip


class NeedsThread(Exception):
    """The order is not in the cache, so the window must be solved."""


class SolveTimer(Protocol):
    """What the ranker needs of a policy's lane."""

    @property
    def would_wait(self) -> bool: ...

    def solving(self, deadline: float) -> AbstractContextManager[None]: ...


class Ranker:
    def __init__(self, config: Config, store: Store, timer_of: Callable[[str], SolveTimer]) -> None:
        self._store, self._timer_of = store, timer_of
        self._cache = RankingCache(config.stage.cache_size)
        self._is_sampling = config.log.sample > 0

    def decide(self, job: Job, deadline: float, *, inline: bool = False) -> Decision:
        """`inline` is for an event loop, which must not wait for a solve."""
        policy = job.plan.policy
        assert policy  # A plan with no policy has a reason, and is never ranked.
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
        trial = self._try(tried, keys, deadline, inline=inline)
        return replace(decision, basis=replace(decision.basis, trial=trial))

    def _try(self, job: Job, keys: list[str], deadline: float, *, inline: bool) -> Trial:
        """A policy in shadow gets half of the time that is left, and cannot spoil the page."""
        if self._timer_of(job.plan.policy_name).would_wait:
            return Trial("fallback", [], None)
        try:
            tried = self._decide(job, keys, (time.monotonic() + deadline) / 2, inline=inline)
        except NoisyRankError:
            return Trial("fallback", [], None)
        return Trial(tried.outcome.name, tried.picks(len(job.hits)), tried.basis)

    def _decide(self, job: Job, keys: list[str], deadline: float, *, inline: bool) -> Decision:
        plan, policy, began = job.plan, job.plan.policy, time.monotonic()
        assert policy
        assert job.found
        found, lookup_seconds = job.found
        keys = keys[: policy.window_size]  # The other policy of a trial may have a larger window.
        scores = relevance(job.hits[: len(keys)], by_rank=job.by_rank)
        window = make_window(keys, scores, replace(found, values=found.values[: len(keys)]), policy)
        is_logged = plan.tracking or self._is_sampling  # The plugin draws its sample afterwards.
        basis = _basis(policy, found, window) if is_logged else None
        if window.coverage < policy.min_coverage - 1e-12:
            return Decision(
                plan,
                Outcome.because(Skip.LOW_COVERAGE),
                coverage=window.coverage,
                page_coverage=window.coverage_of(range(len(keys))[: policy.top_n]),
                basis=basis,
            )
        if policy.method == "unconstrained":
            return Decision(
                plan,
                Outcome.because(Skip.MEASURING),
                coverage=window.coverage,
                exposure=functools.partial(window.exposure, range(len(keys)), policy),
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
            ranking = window.rank(policy, seed, deadline - time.monotonic(), plan.pinned, at)
            order, explanation = ranking.order.tolist(), window.explain(ranking, policy)
            return Decision(plan, Outcome(ranking.outcome), order, turn, explanation=explanation)
        key = self._cache.key(window, seed, plan.pinned)
        if not (ranked := self._cache.get(key)):
            if inline:
                raise NeedsThread
            with self._timer_of(plan.policy_name).solving(deadline):
                rankings = window.rankings(policy, seed, deadline - time.monotonic(), plan.pinned)
            ranked = tuple(CachedRanking.of(each, policy.top_n) for each in rankings)
            self._cache.put(key, ranked)
        return Decision(plan, Outcome(ranked[at].outcome), ranked[at].order(len(window.keys)), turn)

    def _looked_up(self, job: Job, keys: list[str]) -> Job:
        plan, began = job.plan, time.monotonic()
        found = self._store.lookup(plan.collection, keys)
        hits = job.hits[: plan.window]
        if found is None and plan.by_index and (index := _only_index(hits, plan.collection)):
            plan = replace(plan, collection=index)  # It was searched by an alias or a pattern.
            found = self._store.lookup(index, keys)
        return Job(
            plan, job.hits, job.by_rank, (found, time.monotonic() - began) if found else None
        )


def _basis(policy: Policy, found: Lookup, window: Window) -> Basis:
    if follows_window(policy):
        return Basis(policy_id(policy), found.generation)
    targets = target_shares(window.probabilities, policy, window.collection_shares)
    return Basis(policy_id(policy), found.generation, targets.tolist())


def _only_index(hits: Sequence[Hit], other_than: str) -> str | None:
    indices = {hit.index for hit in hits}
    return indices.pop() if len(indices) == 1 and other_than not in indices else None
