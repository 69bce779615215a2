"""Decides each job inside a deadline, whatever goes wrong."""

import asyncio
import concurrent.futures
import contextlib
import functools
import time
from collections.abc import Sequence
from concurrent.futures import Future

from noisyrank import Policy, SolverError, SolverTimeout, rerank
from noisyrank_connectors._base import StoreError, StoreUnavailable
from noisyrank_connectors._config import Config
from noisyrank_connectors._log import Log
from noisyrank_connectors._stage.planning import IndexResolver, SplitHistory
from noisyrank_connectors._stage.ranking import Decision, Job, NeedsThread, Ranker, ServedPage
from noisyrank_connectors._stage.runtime.faults import FaultLog
from noisyrank_connectors._stage.runtime.limiter import Limiter, Permit, Refusal
from noisyrank_connectors._stage.runtime.log_record import search_record
from noisyrank_connectors._stage.runtime.thread_pool import ThreadPool
from noisyrank_connectors._store import BasicStore, RedisStore, as_store
from noisyrank_connectors._wire import Fault

_FAULTS = {
    StoreUnavailable: Fault.STORE_UNAVAILABLE,
    StoreError: Fault.STORE_INVALID,
    SolverTimeout: Fault.TIMEOUT,
    SolverError: Fault.SOLVER_ERROR,
}
_INLINE_SECONDS = 0.002
"""How long a solve may hold up an event loop. Handing it to a thread takes a quarter of that."""


def configured_store(config: Config) -> RedisStore:
    return RedisStore(config.redis.url.get_secret_value(), timeout=config.redis.timeout_ms / 1000)


class Stage:
    """Everything that searches share in one process. Threads and event loops may all use it."""

    def __init__(
        self, config: Config, store: BasicStore | None = None, log: Log | None = None
    ) -> None:
        self.config, self.log = config, log
        self._own_store: RedisStore | None = None
        if store is None:
            store = self._own_store = configured_store(config)
        self.store = as_store(store)
        self.limiter = Limiter(config.stage)
        self.resolver, self.splits, self.faults = IndexResolver(config), SplitHistory(), FaultLog()
        self._pool = ThreadPool(config.stage.threads)
        self._ranker = Ranker(config, self.store, self.limiter)
        self._seconds = config.stage.deadline_ms / 1000

    def try_admit(self) -> Permit | Refusal:
        """Ask before widening a search, which is wasted work if it will not be ranked."""
        if not self.store.is_available():
            return Refusal(Fault.STORE_UNAVAILABLE)
        return self.limiter.try_admit()

    def warm_up(self) -> None:
        """Do the lazy imports and connect in the background, to spare the first search."""
        for name in self.config.collections:
            self._pool.submit(functools.partial(self.store.lookup, name, []))
        policy = Policy(targets={"sample": {"first": 0, "second": 1}})
        self._pool.submit(lambda: rerank([2, 1], [[1, 0], [0, 1]], policy))

    def decide(self, jobs: Sequence[Job]) -> list[Decision]:
        deadline = time.monotonic() + self._seconds
        futures = self._start(jobs, deadline)
        concurrent.futures.wait(futures, deadline - time.monotonic())
        return self._collect(jobs, futures)

    async def decide_async(self, jobs: Sequence[Job]) -> list[Decision]:
        deadline = time.monotonic() + self._seconds
        if len(jobs) == 1:
            result = await self._decide_inline(jobs[0])
            if isinstance(result, Decision):
                return [result]
            jobs = [result]
        futures = self._start(jobs, deadline)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(deadline - time.monotonic()):
                for future in futures:
                    if not future.done():
                        await asyncio.wrap_future(future)
        return self._collect(jobs, futures)

    def record(self, served: ServedPage) -> None:
        """Log what was served, for searches that are in an experiment or carry `ext.ubi`."""
        tracking = served.decision.plan.tracking
        if self.log and tracking and tracking.logged and not served.decision.refused:
            self.log.search(search_record(served))

    def close(self) -> None:
        if self.log:
            self.log.close()
        self._pool.close()
        if self._own_store:
            self._own_store.close()

    async def _decide_inline(self, job: Job) -> Decision | Job:
        """Decide a job on the event loop if that is quick. Otherwise return it, with any lookup."""
        store, plan, began = self.store, job.plan, time.monotonic()
        if plan.reason or plan.explain or self.limiter.is_full:
            return job
        try:
            keys = job.keys()
            if not (
                found := keys and await store.lookup_async(plan.collection, keys, self._seconds)
            ):
                return job
            job = Job(plan, job.hits, job.by_rank, (found, time.monotonic() - began))
            # Where solves are slow, only the cache is tried here.
            allowed = _INLINE_SECONDS * (self.limiter.typical_seconds <= _INLINE_SECONDS / 2)
            decision = self._ranker.decide(job, time.monotonic() + allowed, inline=True)
        except NeedsThread:
            return job
        except Exception as error:
            return self._failed(job, error)
        self.limiter.record_finish(late=False)
        return decision

    def _start(self, jobs: Sequence[Job], deadline: float) -> list[Future[Decision]]:
        # The items of an `_msearch` are admitted together, and share the deadline.
        fault = Fault.OVERLOADED if self.limiter.is_full else None
        futures: list[Future[Decision]] = []
        for job in jobs:
            if reason := job.plan.reason or fault:
                futures.append(Future())
                futures[-1].set_result(Decision.because(job.plan, reason))
            else:
                futures.append(
                    self._pool.submit(functools.partial(self._decide_on_thread, job, deadline))
                )
                self.limiter.hold_until_done(futures[-1])
        return futures

    def _collect(self, jobs: Sequence[Job], futures: list[Future[Decision]]) -> list[Decision]:
        decisions = []
        for job, future in zip(jobs, futures, strict=True):
            if future.cancel() or not future.done():
                decisions.append(self._fall_back(job, Fault.TIMEOUT, "the deadline passed"))
            else:
                decisions.append(future.result())
        late = any(decision.outcome.reason == Fault.TIMEOUT for decision in decisions)
        if late or any(decision.seconds for decision in decisions):
            self.limiter.record_finish(late=late)
        return decisions

    def _decide_on_thread(self, job: Job, deadline: float) -> Decision:
        try:
            return self._ranker.decide(job, deadline)
        except Exception as error:
            return self._failed(job, error)

    def _failed(self, job: Job, error: Exception) -> Decision:
        for kind, fault in _FAULTS.items():
            if isinstance(error, kind):
                return self._fall_back(job, fault, str(error))
        self.faults.record_error(Fault.INTERNAL_ERROR, error)
        return Decision.because(job.plan, Fault.INTERNAL_ERROR)

    def _fall_back(self, job: Job, fault: Fault, detail: str) -> Decision:
        self.faults.record(fault, detail)
        return Decision.because(job.plan, fault)
