"""Decides each job inside a deadline, whatever goes wrong."""

import asyncio
import concurrent.futures
import contextlib
import functools
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace

from noisyrank import Policy, SolverError, SolverTimeout, rerank
from noisyrank_connectors._base import StoreError, StoreUnavailable
from noisyrank_connectors._config import Config
from noisyrank_connectors._log import Log
from noisyrank_connectors._stage.planning import IndexResolver, Plan, SplitHistory
from noisyrank_connectors._stage.ranking import Decision, Job, NeedsThread, Ranker, ServedPage
from noisyrank_connectors._stage.runtime.faults import FaultLog
from noisyrank_connectors._stage.runtime.limiter import Limiter, Permit, Refusal
from noisyrank_connectors._stage.runtime.log_record import search_record
from noisyrank_connectors._stage.runtime.thread_pool import ThreadPool
from noisyrank_connectors._store import BasicStore, RedisStore, as_store
from noisyrank_connectors._wire import NOBODY, Fault, Skip

_FEWEST_HITS = 5
"""With fewer, the outcome alone could tell the caller one person's group."""
_FAULTS = {
    StoreUnavailable: Fault.STORE_UNAVAILABLE,
    StoreError: Fault.STORE_INVALID,
    SolverTimeout: Fault.TIMEOUT,
    SolverError: Fault.SOLVER_ERROR,
}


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
        self._costly_pool = ThreadPool(config.stage.threads)
        """Costly solves wait for each other, and must not hold every thread meanwhile."""
        self._ranker = Ranker(config, self.store, self.limiter.lane)
        self._seconds = config.stage.deadline_ms / 1000

    def try_admit(self, plan: Plan) -> Permit | Refusal:
        """Ask before widening a search, which is wasted work if it will not be ranked."""
        if not self.store.is_available():
            return Refusal(Fault.STORE_UNAVAILABLE)
        return self.limiter.lane(plan.policy_name).try_admit()

    def warm_up(self) -> None:
        """Do the lazy imports and connect in the background, to spare the first search."""
        for name in self.config.collections:
            self._pool.submit(functools.partial(self._connect, name))
        policy = Policy(targets={"sample": {"first": 0, "second": 1}})
        self._pool.submit(lambda: rerank([2, 1], [[1, 0], [0, 1]], policy))

    def decide(self, jobs: Sequence[Job]) -> list[Decision]:
        """The items of an `_msearch` are decided in turn, each inside a deadline of its own."""
        decisions: list[Decision] = []
        stalled = dict[str, Fault]()
        for job in jobs:
            decisions.append(_settled(job, stalled) or self._decide(job))
            stalled |= _stall(decisions[-1])
        return decisions

    async def decide_async(self, jobs: Sequence[Job]) -> list[Decision]:
        decisions: list[Decision] = []
        stalled = dict[str, Fault]()
        for job in jobs:
            decisions.append(_settled(job, stalled) or await self._decide_async(job))
            stalled |= _stall(decisions[-1])
        return decisions

    def record(self, served: ServedPage) -> None:
        """Log what was served, for searches that are in an experiment or carry `ext.ubi`."""
        tracking = served.decision.plan.tracking
        if self.log and tracking and tracking.logged and not served.decision.refused:
            self.log.search(search_record(served))

    def close(self) -> None:
        if self.log:
            self.log.close()
        self._pool.close()
        self._costly_pool.close()
        if self._own_store:
            self._own_store.close()

    def _connect(self, collection: str) -> None:
        with contextlib.suppress(Exception):  # The first search will meet it, and report it.
            self.store.lookup(collection, [])

    def _decide(self, job: Job) -> Decision:
        work = self._start(job, self._seconds)
        concurrent.futures.wait([work], self._seconds)
        return self._collect(job, work)

    async def _decide_async(self, job: Job) -> Decision:
        began = time.monotonic()
        result = await self._decide_inline(job)
        if isinstance(result, Decision):
            return result
        # If it took longer than Redis is allowed, the rest was our own event loop's lag.
        looking_up = min(time.monotonic() - began, self.config.redis.timeout_ms / 1000)
        seconds = self._seconds - looking_up
        work = self._start(result, seconds)
        if not work.done():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await asyncio.wrap_future(work)
        return self._collect(job, work)

    async def _decide_inline(self, job: Job) -> Decision | Job:
        """Decide a job on the event loop if it needs no solve. Otherwise return it, looked up."""
        plan, began = job.plan, time.monotonic()
        if plan.explain or not (keys := job.keys()):
            return job
        try:
            found = await self.store.lookup_async(plan.collection, keys, self._seconds)
            if found is None:
                return job
            job = replace(job, found=(found, time.monotonic() - began))
            return self._ranker.decide(job, began + self._seconds, inline=True)
        except NeedsThread:
            return job
        except Exception as error:
            return self._failed(job, error)

    def _start(self, job: Job, seconds: float) -> Future[Decision]:
        lane = self.limiter.lane(job.plan.policy_name)
        if lane.is_full:
            refused = Future[Decision]()
            refused.set_result(Decision.because(job.plan, Fault.OVERLOADED))
            return refused
        pool = self._costly_pool if lane.is_costly else self._pool
        work = pool.submit(
            functools.partial(self._decide_on_thread, job, time.monotonic() + seconds)
        )
        lane.hold_until_done(work)
        return work

    def _collect(self, job: Job, work: Future[Decision]) -> Decision:
        if work.cancel() or not work.done():
            decision = self._fall_back(job, Fault.TIMEOUT, "the deadline passed")
        else:
            decision = work.result()
        if decision.outcome.reason is Fault.TIMEOUT:
            self.limiter.lane(job.plan.policy_name).record_late()
        return decision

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


def _settled(job: Job, stalled: Mapping[str, Fault]) -> Decision | None:
    reason = job.plan.reason or stalled.get(job.plan.policy_name)
    reason = reason or (Skip.FEW_HITS if _people(job) < _FEWEST_HITS else None)
    return Decision.because(job.plan, reason) if reason else None


def _people(job: Job) -> int:
    is_known = job.plan.person_field and job.has_fields
    return len(set(job.keys() or ()) - {NOBODY}) if is_known else len(job.hits)


def _stall(decision: Decision) -> dict[str, Fault]:
    """After one item has waited in vain, the others under its policy do not wait too."""
    reason = decision.outcome.reason
    if reason is Fault.TIMEOUT or reason is Fault.STORE_UNAVAILABLE:
        return {decision.plan.policy_name: reason}
    return {}
