"""Admission control. Without it, overload makes every search miss its deadline.

All decisions about overload are made here. A door asks `try_admit` before it fetches a window, and
gets a permit or a time to wait. The plugin decides nothing: it is told that time, and keeps to it.

The limit on searches in flight is the lower of two. One is how many typical solves fit into the
deadline. The other is halved when a search is late and grows by one when it is not (AIMD).
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from noisyrank import SolverTimeout
from noisyrank_connectors._config import StageSettings
from noisyrank_connectors._wire import Fault

_SMOOTHING = 0.2
"""The weight of the latest solve in the moving average of solve times."""
_USABLE_DEADLINE = 0.6
"""The share of the deadline that a queue of solves may fill."""
_SECONDS_BETWEEN_DISCONNECTS = 0.25


@dataclass(frozen=True)
class Permit:
    """The search may fetch its window."""

    reusable: bool
    """Whether there is so much room that like searches need not ask."""


@dataclass(frozen=True)
class Refusal:
    """The search would not be ranked, so its window is not worth fetching."""

    reason: Fault
    wait_seconds: float = 0
    """For how long like searches need not ask again."""


class Limiter:
    def __init__(self, settings: StageSettings) -> None:
        self._deadline_seconds = settings.deadline_ms / 1000
        self._largest_limit = self._aimd_limit = settings.max_pending
        self.typical_seconds = 0.0
        """The moving average of the time that a solve takes."""
        self._shedding_until = self._reserved_until = self._next_disconnect = 0.0
        self._start_afresh()

    @property
    def is_full(self) -> bool:
        return self._count_in_flight() >= self._limit

    def try_admit(self) -> Permit | Refusal:
        """Decide whether a search should fetch its window.

        While searches are being shed, the last free place is reserved for the one that is granted
        it. Otherwise every search that arrived during its fetch would be widened too, in vain.
        """
        now, refusal = time.monotonic(), Refusal(Fault.OVERLOADED, self.typical_seconds / 2)
        if self.is_full:
            self._shedding_until = now + self._deadline_seconds
            return refusal
        shedding = now < self._shedding_until
        if shedding and self._count_in_flight() + 1 == self._limit:
            if now < self._reserved_until:
                return refusal
            self._reserved_until = now + refusal.wait_seconds
        return Permit(reusable=not shedding)

    def should_disconnect(self) -> bool:
        """Whether to hang up on a refused client. A kept-alive one never finds an idle worker."""
        if due := (now := time.monotonic()) >= self._next_disconnect:
            self._next_disconnect = now + _SECONDS_BETWEEN_DISCONNECTS
        return due

    def hold_until_done(self, work: Future[Any]) -> None:
        """Count work as in flight until it ends, even if its caller has stopped waiting."""
        self._count_in_flight(1)
        work.add_done_callback(lambda _: self._count_in_flight(-1))

    @contextlib.contextmanager
    def solving(self, deadline: float) -> Iterator[None]:
        """Run costly solves one at a time, and do not begin one that could not finish."""
        costly = self.typical_seconds > self._deadline_seconds / 20
        waited = costly and self._solver_lock.locked()
        with self._solver_lock if costly else contextlib.nullcontext():
            began = time.monotonic()
            if waited and deadline - began < self.typical_seconds:
                raise SolverTimeout("the deadline would have passed")
            try:
                yield
            finally:
                self.record_solve(time.monotonic() - began)

    def record_solve(self, seconds: float) -> None:
        self.typical_seconds += _SMOOTHING * (seconds - self.typical_seconds)

    def record_finish(self, *, late: bool) -> None:
        limit = self._aimd_limit
        self._aimd_limit = max(limit // 2, 1) if late else min(limit + 1, self._largest_limit)

    @property
    def _limit(self) -> int:
        """At least two solves always fit, so that a costly one always has the next waiting."""
        fitting = _USABLE_DEADLINE * self._deadline_seconds / (self.typical_seconds or 1e-9)
        return min(self._aimd_limit, max(int(fitting), 2))

    def _count_in_flight(self, change: int = 0) -> int:
        if self._pid != os.getpid():  # After a fork, the work and the locks are the parent's.
            self._start_afresh()
        with self._count_lock:
            self._in_flight += change
            return self._in_flight

    def _start_afresh(self) -> None:
        self._count_lock, self._solver_lock = threading.Lock(), threading.Lock()
        self._in_flight: int = 0
        self._pid = os.getpid()
