"""From a job to its decision: look the window up, and rank it. The runtime says where and when."""

import functools
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol

from noisyrank import Policy
from noisyrank._rerank import kernel_declined
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.planning import Plan
from noisyrank_connectors._stage.ranking.cache import RankingCache
from noisyrank_connectors._stage.ranking.decision import Decision, Job
from noisyrank_connectors._stage.ranking.window import (
    Window,
    descending_scores,
    fingerprint,
    make_window,
    relevance,
)
from noisyrank_connectors._store import Store
from noisyrank_connectors._wire import Hit, Outcome, Skip


class NeedsThread(Exception):
    """The order is not in the cache, and the compiled kernel did not find it in time."""


class SolveTimer(Protocol):
    """What the ranker needs of the limiter."""

    def solving(self, deadline: float) -> AbstractContextManager[None]: ...

    def record_solve(self, seconds: float) -> None: ...


class Ranker:
    def __init__(self, config: Config, store: Store, timer: SolveTimer) -> None:
        self._store, self._timer = store, timer
        self._cache = RankingCache(config.stage.cache_size)
        self._known = {name: (each, fingerprint(each)) for name, each in config.policies.items()}

    def decide(self, job: Job, deadline: float, *, inline: bool = False) -> Decision:
        """`inline` is for an event loop, which may wait for the kernel but not for Python."""
        policy = job.plan.policy
        if policy is None or not job.hits:
            return Decision(job.plan, Outcome("already_fair"))
        if (keys := job.keys()) is None:
            return Decision.because(job.plan, Skip.NO_IDS)
        job = job if job.found else self._looked_up(job, keys)
        plan, began = job.plan, time.monotonic()
        if job.found is None:
            if policy.fail_closed:  # Redis may have come back empty, which must not fail open.
                raise StoreError(
                    f"Redis has no probabilities for {plan.collection}: run a backfill"
                )
            return Decision.because(plan, Skip.NO_PROBABILITIES)

        found, lookup_seconds = job.found
        scores = relevance(job.hits[: plan.window], by_rank=job.by_rank)
        window = make_window(keys, scores, found, policy)
        if window.coverage < policy.min_coverage - 1e-12:
            return Decision(plan, Outcome.because(Skip.LOW_COVERAGE), coverage=window.coverage)
        decision = self._rank(plan, policy, window, deadline, inline=inline)
        rescore = policy.descending_scores and decision.outcome.name != "already_fair"
        return replace(
            decision,
            scores=descending_scores(job.hits) if rescore else None,
            coverage=window.coverage,
            exposure=functools.partial(window.exposure, decision.order, policy),
            seconds={"lookup": lookup_seconds, "rank": time.monotonic() - began},
        )

    def _rank(
        self, plan: Plan, policy: Policy, window: Window, deadline: float, *, inline: bool
    ) -> Decision:
        known, printed = self._known.get(plan.policy_name, (None, b""))
        seed = window.seed(printed if policy is known else fingerprint(policy))
        key, began = self._cache.key(window, seed, plan.pinned), time.monotonic()
        if plan.explain:
            ranking = window.rank(policy, seed, deadline - began, plan.pinned)
            order, explanation = ranking.order.tolist(), window.explain(ranking, policy)
            return Decision(plan, Outcome(ranking.outcome), order, explanation=explanation)
        if cached := self._cache.get(key, len(window.keys)):
            return Decision(plan, Outcome(cached[0]), cached[1])
        if inline:
            if not (compiled := window.rank_compiled(policy, seed, deadline - began, plan.pinned)):
                raise NeedsThread
            self._timer.record_solve(time.monotonic() - began)
            (found, outcome), declined = compiled, False
        else:
            with self._timer.solving(deadline):
                ranking = window.rank(policy, seed, deadline - time.monotonic(), plan.pinned)
            found, outcome, declined = ranking.order, ranking.outcome, kernel_declined(ranking)
        order = found.tolist()
        self._cache.put(key, outcome, order[: policy.top_n])
        return Decision(plan, Outcome(outcome), order, kernel_declined=declined)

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


def _only_index(hits: Sequence[Hit], other_than: str) -> str | None:
    indices = {hit.index for hit in hits}
    return indices.pop() if len(indices) == 1 and other_than not in indices else None
