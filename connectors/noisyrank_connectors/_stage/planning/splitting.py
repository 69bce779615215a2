"""Decides whether a search is sent in two phases or in one."""

import threading
import time
from collections.abc import Sequence
from typing import Any

from cachetools import LRUCache, TTLCache

from noisyrank_connectors._stage.planning.plan import Plan
from noisyrank_connectors._wire import RULES, SearchRequest, source_bytes

_LIMITS = RULES.thresholds
_MOST_BYTES = 2**31 - 1


class SplitHistory:
    """Remembers how large each collection and its hits have been, and where splitting failed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._hit_bytes = LRUCache[str, int](_LIMITS.remembered_collections)
        self._large_indices = LRUCache[str, bool](_LIMITS.remembered_collections)
        self._failures = TTLCache[tuple[str, bool, bool], int](
            _LIMITS.remembered_collections, _LIMITS.pause_seconds, time.monotonic
        )

    def should_split(self, search: SearchRequest, plan: Plan) -> bool:
        """Whether two phases are known to be safe, and likely to be faster."""
        if plan.reason:
            return False
        parts = search.parts
        with self._lock:
            failures = self._failures.get(_kind(search, plan), 0)
            is_large_index = self._large_indices.get(plan.collection, False)
        if failures >= _LIMITS.failed_splits or not parts.can_split:
            return False
        if "collapse_inner_hits" in parts:  # Each hit costs a search, so any saving is large.
            return True
        if plan.fields:  # Whole hits would need a second search too, for those fields.
            return True
        small_page = plan.page.size <= _LIMITS.largest_page_share * plan.window
        scattered = is_large_index and plan.id_field is not None and not parts.need_the_query
        return small_page and (self._has_large_hits(plan) or scattered or parts.are_costly)

    def usual_bytes(self, search: SearchRequest, plan: Plan) -> range:
        """The sizes of a hit from which there would be nothing to learn."""
        if "source_filter" in search.parts:
            return range(_MOST_BYTES)
        if self._has_large_hits(plan):
            return range(_large_bytes(plan), _MOST_BYTES)
        return range(_large_bytes(plan))

    def record_hits(
        self, search: SearchRequest, plan: Plan, hits: Sequence[Any], matches: int | None
    ) -> None:
        if (matches or 0) >= _LIMITS.matches_in_a_large_index:
            with self._lock:
                self._large_indices[plan.collection] = True
        # Only a whole source shows how much OpenSearch unpacks to fetch a hit.
        if hits and "source_filter" not in search.parts:
            size = source_bytes(hits[0])
            with self._lock:
                self._hit_bytes[plan.collection] = size

    def record_failure(self, search: SearchRequest, plan: Plan) -> None:
        """Repeated failures usually mean another processor or a missing permission."""
        kind = _kind(search, plan)
        with self._lock:
            self._failures[kind] = self._failures.get(kind, 0) + 1

    def _has_large_hits(self, plan: Plan) -> bool:
        with self._lock:
            size = self._hit_bytes.get(plan.collection, _LIMITS.large_hit_bytes_with_id_field)
        return size >= _large_bytes(plan)


def _large_bytes(plan: Plan) -> int:
    if plan.id_field:
        return _LIMITS.large_hit_bytes_with_id_field
    return _LIMITS.large_hit_bytes_without_id_field


def _kind(search: SearchRequest, plan: Plan) -> tuple[str, bool, bool]:
    """Failures are counted apart for searches that need exact scores, which replicas may not give,
    and for collapsed ones, which lose most by a pause."""
    return plan.collection, search.parts.report_scores, "collapse_inner_hits" in search.parts
