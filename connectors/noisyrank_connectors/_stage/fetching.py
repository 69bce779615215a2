"""Chooses between one search and two. docs/benchmarks.md has the measurements behind it."""

import time
from collections.abc import Sequence
from typing import Any

from noisyrank_connectors._stage.plan import Plan
from noisyrank_connectors._wire import (
    Search,
    bytes_each,
    filters_source,
    is_divisible,
    works_on_each_hit,
)

# The size of a hit from which two searches are faster. Without `id_field`, OpenSearch unpacks the
# window's documents anyway to read their ids, and only the sending of them is saved.
_BYTES_WITH_ID_FIELD, _BYTES_WITHOUT = 1000, 8000
_FAILURES, _PAUSE_SECONDS, _ENTRIES = 3, 30, 1000


class Fetching:
    """Remembers how large each collection's hits have been."""

    def __init__(self) -> None:
        self._sizes: dict[str, int] = {}
        self._failures: dict[str, tuple[int, float]] = {}

    def in_two(self, search: Search, plan: Plan) -> bool:
        failures, until = self._failures.get(plan.collection, (0, 0))
        if (failures >= _FAILURES and time.monotonic() < until) or not is_divisible(search):
            return False
        if 2 * plan.page.size > plan.window:
            return False
        least = _BYTES_WITH_ID_FIELD if plan.id_field else _BYTES_WITHOUT
        size = self._sizes.get(plan.collection, _BYTES_WITH_ID_FIELD)
        return size >= least or works_on_each_hit(search)

    def saw(self, search: Search, plan: Plan, hits: Sequence[Any]) -> None:
        # Only a whole source shows how much is unpacked to fetch a hit.
        if hits and not filters_source(search):
            if len(self._sizes) >= _ENTRIES:
                self._sizes.clear()
            self._sizes[plan.collection] = bytes_each(hits)

    def failed(self, plan: Plan) -> None:
        """Two searches did not do where one did. If that goes on, a pipeline or a right is why."""
        now, (failures, until) = time.monotonic(), self._failures.get(plan.collection, (0, 0))
        if len(self._failures) >= _ENTRIES:
            self._failures.clear()
        self._failures[plan.collection] = failures * (now < until) + 1, now + _PAUSE_SECONDS
