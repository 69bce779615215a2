"""Each group's share by depth, through the whole window.

Whoever is lifted onto the first page is taken from a later one, and only this shows it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats
from noisyrank._problem import group_blocks
from noisyrank_analysis._reports import Section

ByPage = dict[str, dict[str, float]]
"""For each run of positions, such as `11–20`, each group's share of the hits there."""
_FIRST_PAGES = 4
"""After so many pages, each run of positions is as long as all those before it."""


class Depths:
    """Sums the membership of each position over many lists."""

    def __init__(self, policy: Policy, names: Sequence[str]) -> None:
        self._page, self._names = policy.top_n, names
        self._blocks = [block for block in group_blocks(policy) if block.stop <= len(names)]
        self._totals = np.zeros((policy.window_size, len(names)))

    def add(self, membership: Floats, weight: float = 1) -> None:
        shown = membership[: len(self._totals)]
        self._totals[: len(shown)] += weight * shown

    def by_depth(self) -> list[list[float]]:
        """Each group's share of the top k, for each k."""
        return list(self._shares(self._filled.cumsum(axis=0)).T.round(4).tolist())

    def by_page(self) -> ByPage:
        totals, start, pages = self._filled, 0, {}
        while start < len(totals):
            size = self._page if start < _FIRST_PAGES * self._page else start
            stop = min(start + size, len(totals))
            [shares] = self._shares(totals[start:stop].sum(axis=0, keepdims=True)).round(4).tolist()
            pages[f"{start + 1}–{stop}"] = dict(zip(self._names, shares, strict=True))
            start = stop
        return pages

    @property
    def _filled(self) -> Floats:
        return self._totals[: len(np.trim_zeros(self._totals.sum(axis=1), "b"))]

    def _shares(self, totals: Floats) -> Floats:
        shares = totals.copy()
        for block in self._blocks:
            shares[:, block] /= np.maximum(totals[:, block].sum(axis=1, keepdims=True), 1e-12)
        return shares


def pages_section(orders: Mapping[str, ByPage], text: str) -> Section:
    """`orders` has the original order, and perhaps another."""
    before, *others = orders.values()
    groups = list(next(iter(before.values())))
    rows = [
        [
            group,
            *(" → ".join(f"{o[page][group]:.1%}" for o in (before, *others)) for page in before),
        ]
        for group in groups
    ]
    key = "Each cell is the group's share of the hits at those positions"
    key += ", before and after." if others else "."
    return Section("Later pages", f"{key} {text}".strip(), ["group", *before], rows)
