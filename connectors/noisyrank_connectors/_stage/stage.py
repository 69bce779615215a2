"""Looks up a window's probabilities and re-ranks it, inside a deadline, whatever goes wrong."""

import asyncio
import concurrent.futures
import contextlib
import functools
import logging
import time
import traceback
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace

from noisyrank import Policy, Ranking, SolverError, SolverTimeout, rerank
from noisyrank_connectors._base import StoreError, StoreUnavailable
from noisyrank_connectors._config import Config
from noisyrank_connectors._log import Log
from noisyrank_connectors._stage.admission import Admission
from noisyrank_connectors._stage.cache import RankingCache
from noisyrank_connectors._stage.decision import Decision, Job, Served
from noisyrank_connectors._stage.fetching import Fetching
from noisyrank_connectors._stage.names import Resolver
from noisyrank_connectors._stage.pool import Pool
from noisyrank_connectors._stage.record import search_record
from noisyrank_connectors._stage.window import descending_scores, make_window, relevance
from noisyrank_connectors._store import RedisStore, Store
from noisyrank_connectors._wire import Fault, Hit, Outcome, Skip, document_keys

logger = logging.getLogger("noisyrank")

_FAULTS = {
    StoreUnavailable: Fault.STORE_UNAVAILABLE,
    StoreError: Fault.STORE_INVALID,
    SolverTimeout: Fault.TIMEOUT,
    SolverError: Fault.SOLVER_ERROR,
}
_SECONDS_BETWEEN_WARNINGS = 5


class Stage:
    """Safe to share between threads and event loops."""

    def __init__(self, config: Config, store: Store | None = None, log: Log | None = None) -> None:
        self.config, self.log = config, log
        self.store = store or RedisStore(
            config.redis.url.get_secret_value(), timeout=config.redis.timeout_ms / 1000
        )
        self._owns_store = store is None
        self._pool = Pool(config.stage.threads)
        self._admission = Admission(config.stage)
        self._cache = RankingCache(config.stage.cache_size)
        self._next_warning: dict[Fault, float] = {}
        self.resolver, self.fetching = Resolver(config), Fetching()

    @property
    def overloaded(self) -> bool:
        return self._pool.pending >= self._admission.limit

    @property
    def known_fault(self) -> Fault | None:
        """Why no search can be re-ranked just now, so that none is widened for nothing."""
        if isinstance(self.store, RedisStore) and self.store._breaker.is_open:
            return Fault.STORE_UNAVAILABLE
        return Fault.OVERLOADED if self.overloaded else None

    def warm_up(self) -> None:
        """Pay, off to the side, what the first search would: lazy imports and a connection."""
        for name in self.config.collections:
            self._pool.submit(functools.partial(self.store.lookup, name, []))
        policy = Policy(targets={"sample": {"first": 0, "second": 1}})
        self._pool.submit(lambda: rerank([2, 1], [[1, 0], [0, 1]], policy))

    def decide(self, jobs: Sequence[Job]) -> list[Decision]:
        futures, deadline = self._start(jobs)
        concurrent.futures.wait(futures, deadline - time.monotonic())
        return self._collect(jobs, futures)

    async def decide_async(self, jobs: Sequence[Job]) -> list[Decision]:
        futures, deadline = self._start(jobs)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(deadline - time.monotonic()):
                for future in futures:
                    if not future.done():
                        await asyncio.wrap_future(future)
        return self._collect(jobs, futures)

    def record(self, served: Served) -> None:
        """Log what was served, for searches that are in an experiment or carry `ext.ubi`."""
        tracking = served.decision.plan.tracking
        if self.log and tracking and tracking.logged and not served.decision.refused:
            self.log.search(search_record(served))

    def close(self) -> None:
        if self.log:
            self.log.close()
        self._pool.close()
        if self._owns_store and isinstance(self.store, RedisStore):
            self.store.close()

    def _start(self, jobs: Sequence[Job]) -> tuple[list[Future[Decision]], float]:
        deadline = time.monotonic() + self.config.stage.deadline_ms / 1000
        # The items of an `_msearch` are admitted together, and share the deadline.
        fault = Fault.OVERLOADED if self.overloaded else None
        futures: list[Future[Decision]] = []
        for job in jobs:
            if reason := job.plan.reason or fault:
                futures.append(Future())
                futures[-1].set_result(Decision.because(job.plan, reason))
            else:
                futures.append(self._pool.submit(functools.partial(self._guarded, job, deadline)))
        return futures, deadline

    def _collect(self, jobs: Sequence[Job], futures: list[Future[Decision]]) -> list[Decision]:
        decisions = []
        for job, future in zip(jobs, futures, strict=True):
            if future.cancel() or not future.done():
                decisions.append(self._fall_back(job, Fault.TIMEOUT, "the deadline passed"))
            else:
                decisions.append(future.result())
        late = any(decision.outcome.reason == Fault.TIMEOUT for decision in decisions)
        if late or any(decision.seconds for decision in decisions):
            self._admission.finished(late=late)
        return decisions

    def _guarded(self, job: Job, deadline: float) -> Decision:
        try:
            return self._rank(job, deadline)
        except (StoreError, SolverError) as error:
            fault = next(fault for kind, fault in _FAULTS.items() if isinstance(error, kind))
            return self._fall_back(job, fault, str(error))
        except Exception as error:
            # The message is not ours, so it might quote a probability.
            place = traceback.extract_tb(error.__traceback__)[-1]
            detail = f"{type(error).__name__} at {place.filename}:{place.lineno}"
            return self._fall_back(job, Fault.INTERNAL_ERROR, detail)

    def _rank(self, job: Job, deadline: float) -> Decision:
        plan, policy = job.plan, job.plan.policy
        if policy is None or not job.hits:
            return Decision(plan, Outcome("already_fair"))
        hits = job.hits[: plan.window]
        keys = document_keys(hits, plan.key_includes_index)
        if keys is None:
            return Decision.because(plan, Skip.NO_IDS)

        began = time.monotonic()
        found = self.store.lookup(plan.collection, keys)
        if found is None and plan.by_index and (index := _only_index(hits, plan.collection)):
            plan = replace(plan, collection=index)  # It was searched by an alias or a pattern.
            found = self.store.lookup(index, keys)
        if found is None:
            return Decision.because(plan, Skip.NO_PROBABILITIES)
        window = make_window(keys, relevance(hits, by_rank=job.by_rank), found, policy)
        if window.coverage < policy.min_coverage - 1e-12:
            return Decision(plan, Outcome.because(Skip.LOW_COVERAGE), coverage=window.coverage)

        looked_up = time.monotonic()
        seed = window.seed(policy)

        def solve() -> Ranking:
            with self._admission.solving(deadline):
                return window.rank(policy, seed, deadline - time.monotonic(), plan.pinned)

        outcome, order = self._cache.get(window, seed, policy.top_n, plan.pinned, solve)
        rescore = policy.descending_scores and outcome != "already_fair"
        return Decision(
            plan,
            Outcome(outcome),
            order,
            scores=descending_scores(job.hits) if rescore else None,
            coverage=window.coverage,
            exposure=window.exposure(order, policy),
            explanation=window.explain(solve(), policy) if plan.explain else None,
            seconds={"lookup": looked_up - began, "rank": time.monotonic() - looked_up},
        )

    def _fall_back(self, job: Job, fault: Fault, detail: str) -> Decision:
        if (now := time.monotonic()) >= self._next_warning.get(fault, 0):
            self._next_warning[fault] = now + _SECONDS_BETWEEN_WARNINGS
            logger.warning("Searches are not being re-ranked (%s): %s", fault, detail)
        return Decision.because(job.plan, fault)


def _only_index(hits: Sequence[Hit], other_than: str) -> str | None:
    indices = {hit.index for hit in hits}
    return indices.pop() if len(indices) == 1 and other_than not in indices else None
