"""What re-ranking did to the whole window, from the first pages that were logged with theirs."""

import heapq
import itertools
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noisyrank import Policy
from noisyrank._rerank import whole_order
from noisyrank_analysis._scorecard import ByPage, Depths
from noisyrank_analysis._traffic import AttentionTotals
from noisyrank_connectors._log import Logged

_MOST_WINDOWS, _PART = 3000, 300


class _Kept(NamedTuple):
    priority: float
    record: Logged
    places: list[int]


class WindowTotals:
    """It keeps a priority sample (Duffield, Lund and Thorup, 2007) of the whole period."""

    def __init__(self, policy: Policy, totals: AttentionTotals, collection: str) -> None:
        self._policy, self._totals, self._collection = policy, totals, collection
        self._kept: list[_Kept] = []
        self._threshold = 0.0
        """The highest priority that was not kept."""

    def add(self, records: Sequence[Logged], top_n: int) -> None:
        """A page that is shorter than the top n does not show the order of the rest."""
        for record in records:
            priority = record.stands_for * 2**32 / (1 + zlib.crc32(record.query_id.encode()))
            if priority > self._threshold and (places := _top_places(record, top_n)):
                self._kept.append(_Kept(priority, record, places))
        if len(self._kept) > _MOST_WINDOWS:
            self._kept = heapq.nlargest(_MOST_WINDOWS + 1, self._kept, lambda kept: kept.priority)
            self._threshold = self._kept.pop().priority

    def by_page(self) -> dict[str, ByPage]:
        if not self._kept:
            return {}
        before, after = (Depths(self._policy, self._policy.groups) for _ in range(2))
        for start in range(0, len(self._kept), _PART):
            self._measure(self._kept[start : start + _PART], before, after)
        return {"before": before.by_page(), "after": after.by_page()}

    def _measure(self, chosen: list[_Kept], before: Depths, after: Depths) -> None:
        windows = [kept.record.ours.window_keys or [] for kept in chosen]
        found = self._totals.look_up(self._collection, itertools.chain(*windows), 1)
        memberships = np.split(found.likely[:, 0], np.cumsum(list(map(len, windows)))[:-1])
        for (_, record, places), membership in zip(chosen, memberships, strict=True):
            weight = max(record.stands_for, self._threshold)
            held = np.isin(np.arange(len(membership)), record.ours.held_places)
            before.add(membership, weight)
            after.add(membership[whole_order(np.array(places), held)], weight)


def _top_places(record: Logged, top_n: int) -> list[int] | None:
    window = record.ours.window_keys
    if record.ours.from_ or not window or (places := record.places) is None:
        return None
    size = min(top_n, len(window))
    top = places[:size]
    return top if len(set(top)) == size and max(top) < len(window) else None
