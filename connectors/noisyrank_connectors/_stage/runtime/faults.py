"""Logs why searches are not being re-ranked, without flooding the log or quoting a probability."""

import logging
import time
import traceback
from collections import Counter

from noisyrank_connectors._wire import Fault

logger = logging.getLogger("noisyrank")

_SECONDS_BETWEEN_WARNINGS = 5


class FaultLog:
    """Counts every fault, and logs each kind at most once in five seconds."""

    def __init__(self) -> None:
        self.counts = Counter[Fault]()
        self._next_warning: dict[Fault, float] = {}

    def record(self, fault: Fault, detail: str) -> None:
        self.counts[fault] += 1
        if (now := time.monotonic()) >= self._next_warning.get(fault, 0):
            self._next_warning[fault] = now + _SECONDS_BETWEEN_WARNINGS
            message = "Searches are not being re-ranked (%s, %d so far): %s"
            logger.warning(message, fault, self.counts[fault], detail)

    def record_error(self, fault: Fault, error: BaseException) -> None:
        """Log an error by its type and place. Its message might quote a probability or a query."""
        place = traceback.extract_tb(error.__traceback__)[-1]
        self.record(fault, f"{type(error).__name__} at {place.filename}:{place.lineno}")
