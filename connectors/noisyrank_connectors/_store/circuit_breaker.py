"""A circuit breaker, so that searches stop waiting for a Redis that is not answering."""

import threading
import time
from collections.abc import Callable


class CircuitBreaker:
    """Opens after a few failures in a row, then lets one call through per pause."""

    def __init__(
        self, failures: int = 3, pause: float = 1.0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._limit, self._pause, self._clock = failures, pause, clock
        self._failures, self._next_try = 0, 0.0
        self._lock = threading.Lock()

    @property
    def is_tripped(self) -> bool:
        """Open, or waiting for a call to succeed."""
        return self._failures >= self._limit

    @property
    def is_open(self) -> bool:
        return self.is_tripped and self._clock() < self._next_try

    def allows(self) -> bool:
        with self._lock:
            if self._failures < self._limit:
                return True
            if self._clock() < self._next_try:
                return False
            self._next_try = self._clock() + self._pause
            return True

    def record(self, *, success: bool) -> None:
        with self._lock:
            self._failures = 0 if success else self._failures + 1
            self._next_try = self._clock() + self._pause
