"""Admission control. Without it, overload makes every search miss its deadline.

All decisions about overload are made here. A door asks `try_admit` before it fetches a window, and
gets a permit or a time to wait. The plugin decides nothing: it is told that time, and keeps to it.

Each policy has a lane of its own, so that a costly one cannot crowd out a cheap one. A lane holds
as many searches as can be solved inside the deadline, and half as many after one is late. Both
estimates fade with time, so shedding never outlasts its cause.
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
_COSTLY = 0.05
"""A solve that takes over this share of the deadline is costly."""
_HALF_LIFE = 0.1
"""While nothing is solved, the expected time of a solve halves in so many seconds."""
_SECONDS_TO_RECOVER = 1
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


class Lane:
    """One policy's searches on the stage's threads."""

    def __init__(self, settings: StageSettings, costly_solver: threading.Lock) -> None:
        self._deadline_seconds = settings.deadline_ms / 1000
        self._most = settings.max_pending
        self._costly_solver = costly_solver
        self._in_flight = set[Future[Any]]()
        self.typical_seconds = 0.0
        """The moving average of the time that a solve takes."""
        self._solved_at = 0.0
        self._limit_when_late = float(self._most)
        self._late_at = 0.0
        self._shedding_until = 0.0
        self._reserved_until = 0.0

    @property
    def is_costly(self) -> bool:
        return self.typical_seconds > _COSTLY * self._deadline_seconds

    @property
    def would_wait(self) -> bool:
        """Whether a solve would have to wait for another."""
        return self.is_costly and self._costly_solver.locked()

    @property
    def is_full(self) -> bool:
        return len(self._in_flight) >= self._limit

    def try_admit(self) -> Permit | Refusal:
        """Decide whether a search should fetch its window.

        While searches are being shed, the last free place is reserved for the one that is granted
        it. Otherwise every search that arrived during its fetch would be widened too, in vain.
        """
        now = time.monotonic()
        refusal = Refusal(Fault.OVERLOADED, self.typical_seconds / 2)
        if self.is_full:
            self._shedding_until = now + self._deadline_seconds
            return refusal
        is_shedding = now < self._shedding_until
        if is_shedding and len(self._in_flight) + 1 == self._limit:
            if now < self._reserved_until:
                return refusal
            self._reserved_until = now + refusal.wait_seconds
        return Permit(reusable=not is_shedding)

    def hold_until_done(self, work: Future[Any]) -> None:
        """Count work as in flight until it ends, even if its caller has stopped waiting."""
        self._in_flight.add(work)
        work.add_done_callback(self._in_flight.discard)

    @contextlib.contextmanager
    def solving(self, deadline: float) -> Iterator[None]:
        """Run costly solves one at a time, and do not begin one that could not finish."""
        has_waited = self.would_wait
        with self._costly_solver if self.is_costly else contextlib.nullcontext():
            if has_waited and deadline - time.monotonic() < self.typical_seconds:
                raise SolverTimeout("the deadline would have passed")
            with self.timing():
                yield

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Learn from a solve. One that was paused, or starved of CPU, was not that costly."""
        began, cpu_before = time.monotonic(), time.thread_time()
        try:
            yield
        finally:
            self.record_solve(min(time.monotonic() - began, 2 * (time.thread_time() - cpu_before)))

    def record_solve(self, seconds: float) -> None:
        self.typical_seconds += _SMOOTHING * (seconds - self.typical_seconds)
        self._solved_at = time.monotonic()

    def record_late(self) -> None:
        self._limit_when_late = max(self._limit_after_lateness / 2, 1)
        self._late_at = time.monotonic()

    @property
    def _limit(self) -> int:
        return int(min(self._limit_after_lateness, self._limit_by_cost))

    @property
    def _limit_after_lateness(self) -> float:
        regained = self._most * (time.monotonic() - self._late_at) / _SECONDS_TO_RECOVER
        return min(self._limit_when_late + regained, self._most)

    @property
    def _limit_by_cost(self) -> float:
        """At least two solves always fit, so that a costly one always has the next waiting."""
        next_was_due = self._solved_at + 2 * self.typical_seconds
        idle_seconds = max(time.monotonic() - next_was_due, 0)
        expected: float = self.typical_seconds * 0.5 ** (idle_seconds / _HALF_LIFE)
        return max(_USABLE_DEADLINE * self._deadline_seconds / max(expected, 1e-9), 2)


class Limiter:
    def __init__(self, settings: StageSettings) -> None:
        self._settings = settings
        self._next_disconnect = 0.0
        self._start_afresh()

    def lane(self, policy: str) -> Lane:
        if self._pid != os.getpid():  # After a fork, the work and the lock are the parent's.
            self._start_afresh()
        if policy not in self._lanes:
            self._lanes.setdefault(policy, Lane(self._settings, self._costly_solver))
        return self._lanes[policy]

    def should_disconnect(self) -> bool:
        """Whether to hang up on a refused client. A kept-alive one never finds an idle worker."""
        if due := (now := time.monotonic()) >= self._next_disconnect:
            self._next_disconnect = now + _SECONDS_BETWEEN_DISCONNECTS
        return due

    def _start_afresh(self) -> None:
        self._lanes: dict[str, Lane] = {}
        self._costly_solver = threading.Lock()
        self._pid = os.getpid()
