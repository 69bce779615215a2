"""Takes on only the searches that can be ranked in time. Or all would start, and none finish."""

import contextlib
import threading
import time
from collections.abc import Iterator

from noisyrank import SolverTimeout
from noisyrank_connectors._config import StageSettings

_MEMORY = 0.2
"""How much the latest solve counts towards the typical one."""


class Admission:
    def __init__(self, settings: StageSettings) -> None:
        self._seconds, self._most = settings.deadline_ms / 1000, settings.max_pending
        self._admitted, self.typical = settings.max_pending, 0.0
        self._turn = threading.Lock()
        self._shedding_until = self._held_until = 0.0

    @property
    def limit(self) -> int:
        """How many searches may be in hand. A costly solve always has the next one waiting."""
        fitting = max(int(0.6 * self._seconds / (self.typical or 1e-9)), 2)
        return min(self._admitted, fitting)

    @property
    def shedding(self) -> bool:
        return time.monotonic() < self._shedding_until

    def invites(self, pending: int) -> bool:
        """Whether to fetch a search's window. In a crowd its place is held while it does.

        Otherwise all that came meanwhile would be widened for that one place, and then shed.
        """
        now = time.monotonic()
        if pending >= self.limit:
            self._shedding_until = now + self._seconds
            return False
        if self.shedding and pending + 1 == self.limit:
            if now < self._held_until:
                return False
            self._held_until = now + self.typical / 2
        return True

    def finished(self, *, late: bool) -> None:
        self._admitted = (
            max(self._admitted // 2, 1) if late else min(self._admitted + 1, self._most)
        )

    @contextlib.contextmanager
    def solving(self, deadline: float) -> Iterator[None]:
        """Costly solves take turns, and one that could not finish is not begun."""
        costly = self.typical > self._seconds / 20
        waited = costly and self._turn.locked()
        with self._turn if costly else contextlib.nullcontext():
            began = time.monotonic()
            if waited and deadline - began < self.typical:
                raise SolverTimeout("the deadline would have passed")
            try:
                yield
            finally:
                self.solved(time.monotonic() - began)

    def solved(self, seconds: float) -> None:
        self.typical += _MEMORY * (seconds - self.typical)
