"""From a job to its decision: look the window up, and rank it. `stage` says where and when."""

import functools
import time
from collections.abc import Sequence
from dataclasses import replace

from noisyrank._arrays import Indices
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.admission import Admission
from noisyrank_connectors._stage.cache import RankingCache
from noisyrank_connectors._stage.decision import Decision, Job
from noisyrank_connectors._stage.window import (
    descending_scores,
    fingerprint,
    make_window,
    relevance,
)
from noisyrank_connectors._store import Store
from noisyrank_connectors._wire import Hit, Outcome, Skip


class NotAtOnce(Exception):
    """The order is not in the cache, and the compiled kernel did not find it in time."""


class Ranker:
    def __init__(self, config: Config, store: Store, admission: Admission) -> None:
        self._store, self._admission = store, admission
        self._cache = RankingCache(config.stage.cache_size)
        self._known = {name: (each, fingerprint(each)) for name, each in config.policies.items()}

    def decide(self, job: Job, deadline: float, *, at_once: bool = False) -> Decision:
        """`at_once` is for a caller that cannot be interrupted, and so cannot wait for Python."""
        plan, policy = job.plan, job.plan.policy
        if policy is None or not job.hits:
            return Decision(plan, Outcome("already_fair"))
        if (keys := job.keys()) is None:
            return Decision.because(plan, Skip.NO_IDS)
        job = job if job.found else self._looked_up(job, keys)
        if job.found is None:
            if policy.fail_closed:  # Redis may have come back empty, which must not fail open.
                raise StoreError(
                    f"Redis has no probabilities for {plan.collection}: run a backfill"
                )
            return Decision.because(job.plan, Skip.NO_PROBABILITIES)

        plan, (found, looking), began = job.plan, job.found, time.monotonic()
        scores = relevance(job.hits[: plan.window], by_rank=job.by_rank)
        window = make_window(keys, scores, found, policy)
        if window.coverage < policy.min_coverage - 1e-12:
            return Decision(plan, Outcome.because(Skip.LOW_COVERAGE), coverage=window.coverage)
        known, printed = self._known.get(plan.policy_name, (None, b""))
        seed = window.seed(printed if policy is known else fingerprint(policy))

        def solve() -> tuple[Indices, str]:
            if at_once:
                if found := window.rank_compiled(policy, seed, deadline - began, plan.pinned):
                    self._admission.solved(time.monotonic() - began)
                    return found
                raise NotAtOnce
            with self._admission.solving(deadline):
                ranking = window.rank(policy, seed, deadline - time.monotonic(), plan.pinned)
            return ranking.order, ranking.outcome

        explanation = None
        if plan.explain:
            ranking = window.rank(policy, seed, deadline - time.monotonic(), plan.pinned)
            outcome, order = str(ranking.outcome), ranking.order.tolist()
            explanation = window.explain(ranking, policy)
        else:
            outcome, order = self._cache.get(window, seed, policy.top_n, plan.pinned, solve)
        rescore = policy.descending_scores and outcome != "already_fair"
        return Decision(
            plan,
            Outcome(outcome),
            order,
            scores=descending_scores(job.hits) if rescore else None,
            coverage=window.coverage,
            exposure=functools.partial(window.exposure, order, policy),
            explanation=explanation,
            seconds={"lookup": looking, "rank": time.monotonic() - began},
        )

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
