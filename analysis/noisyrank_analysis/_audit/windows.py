"""What re-ranking did to the whole window, from the first pages that were logged with theirs."""

import itertools
from collections.abc import Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._rerank import whole_order
from noisyrank_analysis._scorecard import ByPage, Depths
from noisyrank_analysis._traffic import AttentionTotals
from noisyrank_connectors._log import Logged

_MOST_WINDOWS = 3000


class WindowTotals:
    def __init__(self, policy: Policy, totals: AttentionTotals, collection: str) -> None:
        self._totals, self._collection = totals, collection
        self._depths = {side: Depths(policy, policy.columns) for side in ("before", "after")}
        self._count = 0

    def add(self, records: Sequence[Logged], top_n: int) -> None:
        """A page that is shorter than the top n does not show the order of the rest."""
        usable = ((each, places) for each in records if (places := _top_places(each, top_n)))
        chosen = list(itertools.islice(usable, _MOST_WINDOWS - self._count))
        if not chosen:
            return
        self._count += len(chosen)
        windows = [record.ours.window_keys or [] for record, _ in chosen]
        found = self._totals.look_up(self._collection, itertools.chain(*windows), 1)
        memberships = np.split(found.likely[:, 0], np.cumsum(list(map(len, windows)))[:-1])
        for (record, places), membership in zip(chosen, memberships, strict=True):
            held = np.isin(np.arange(len(membership)), record.ours.held_places)
            self._depths["before"].add(membership)
            self._depths["after"].add(membership[whole_order(np.array(places), held)])

    def by_page(self) -> dict[str, ByPage]:
        return {side: each.by_page() for side, each in self._depths.items() if self._count}


def _top_places(record: Logged, top_n: int) -> list[int] | None:
    window, places = record.ours.window_keys, record.places
    if record.ours.from_ or not window or places is None:
        return None
    size = min(top_n, len(window))
    top = places[:size]
    return top if len(set(top)) == size and max(top) < len(window) else None
