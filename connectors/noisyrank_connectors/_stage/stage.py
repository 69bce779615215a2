"""Gets each job decided inside a deadline, whatever goes wrong."""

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
from noisyrank_connectors._stage.admission import Admission
from noisyrank_connectors._stage.decision import Decision, Job, Served
from noisyrank_connectors._stage.faults import FaultLog
from noisyrank_connectors._stage.names import Resolver
from noisyrank_connectors._stage.pool import Pool
from noisyrank_connectors._stage.ranker import NotAtOnce, Ranker
from noisyrank_connectors._stage.record import search_record
from noisyrank_connectors._stage.splitting import SplitHistory
from noisyrank_connectors._store import RedisStore, Store
from noisyrank_connectors._wire import Fault

_FAULTS = {
    StoreUnavailable: Fault.STORE_UNAVAILABLE,
    StoreError: Fault.STORE_INVALID,
    SolverTimeout: Fault.TIMEOUT,
    SolverError: Fault.SOLVER_ERROR,
}
_AT_ONCE = 0.002
"""How long a solve may hold up an event loop. Handing it to a thread takes a quarter of that."""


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
        self._ranker = Ranker(config, self.store, self._admission)
        self._seconds = config.stage.deadline_ms / 1000
        self.resolver, self.splits, self.faults = Resolver(config), SplitHistory(), FaultLog()

    @property
    def overloaded(self) -> bool:
        return self._pool.pending >= self._admission.limit

    @property
    def shedding(self) -> bool:
        """Whether a search was turned away a moment ago."""
        return self._admission.shedding

    @property
    def pause(self) -> float:
        """For how many seconds a caller that was turned away need not ask again."""
        return self._admission.typical / 2

    def invite(self) -> Fault | None:
        """Ask before widening a search. The answer is None, or why that would be for nothing."""
        if isinstance(self.store, RedisStore) and self.store._breaker.is_open:
            return Fault.STORE_UNAVAILABLE
        return None if self._admission.invites(self._pool.pending) else Fault.OVERLOADED

    def warm_up(self) -> None:
        """Pay, off to the side, what the first search would: lazy imports and a connection."""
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
            result = await self._without_a_thread(jobs[0])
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

    async def _without_a_thread(self, job: Job) -> Decision | Job:
        """The decision, if it can be had at once. If not, the job, as far as it has got."""
        store, plan, began = self.store, job.plan, time.monotonic()
        if plan.reason or plan.explain or self.overloaded or not isinstance(store, RedisStore):
            return job
        try:
            keys = job.keys()
            if not (found := keys and await store._glance(plan.collection, keys, self._seconds)):
                return job
            job = Job(plan, job.hits, job.by_rank, (found, time.monotonic() - began))
            if self._admission.typical > _AT_ONCE / 2:
                return job
            decision = self._ranker.decide(job, time.monotonic() + _AT_ONCE, at_once=True)
        except NotAtOnce:
            return job
        except Exception as error:
            return self._failed(job, error)
        self._admission.finished(late=False)
        return decision

    def _start(self, jobs: Sequence[Job], deadline: float) -> list[Future[Decision]]:
        # The items of an `_msearch` are admitted together, and share the deadline.
        fault = Fault.OVERLOADED if self.overloaded else None
        futures: list[Future[Decision]] = []
        for job in jobs:
            if reason := job.plan.reason or fault:
                futures.append(Future())
                futures[-1].set_result(Decision.because(job.plan, reason))
            else:
                futures.append(self._pool.submit(functools.partial(self._guarded, job, deadline)))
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
            self._admission.finished(late=late)
        return decisions

    def _guarded(self, job: Job, deadline: float) -> Decision:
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
