"""Sums the attention that logged pages gave each group, and corrects it by a few labels.

Memory grows with the labels, and not with the pages or the documents shown.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices, Mask, attention_shares
from noisyrank._problem import attribute_blocks, target_shares
from noisyrank_analysis._samples import TrueLabels
from noisyrank_analysis._scorecard import (
    KINDS,
    Card,
    GroupShares,
    Imputer,
    Labelled,
    Share,
    corrected,
    unsure_documents,
)
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._stage import Window, make_window
from noisyrank_connectors._store import BasicStore


@dataclass(frozen=True)
class Pages:
    """Some pages of one length. Each array is indexed by page and position first."""

    probabilities: Floats = field(repr=False)
    likely: Floats = field(repr=False)
    """P, recalibrated on the labels, or the label where there is one."""
    label_rows: Indices
    """Each hit's row among the labels, or −1."""
    others: Mask = field(repr=False)
    """Whether each hit is unknown, and whether it is unsure."""
    targets: Floats


@dataclass
class _Totals:
    """Each array but `others` has a row for exposure and one for first place."""

    labelled: Floats
    """The attention that each labelled document got. The last column is for all the others."""
    expected: Floats
    squares: Floats
    likely: Floats
    pages: int = 0
    others: Floats = field(default_factory=lambda: np.zeros(2))


class AttentionTotals:
    """Totals are kept under keys of the caller's choosing, such as an arm or a day."""

    def __init__(self, policy: Policy, store: BasicStore, labels: TrueLabels | None) -> None:
        self._policy, self._store, self._labels = policy, store, labels
        self._blocks = attribute_blocks(policy)
        width, rows = len(policy.columns), len(labels.values) if labels else 1
        self._totals: dict[Hashable, _Totals] = defaultdict(
            lambda: _Totals(np.zeros((2, rows)), *np.zeros((3, 2, width)))
        )
        self._due, self._imputer = np.zeros(width), Imputer([])
        self._predicted = np.zeros((rows, width))
        """P of the labelled documents."""

    @property
    def targets(self) -> dict[str, float]:
        shares = self._due * len(self._blocks) / max(self._due.sum(), 1e-12)
        return dict(zip(self._policy.columns, shares.tolist(), strict=True))

    def look_up(self, collection: str, keys: Iterable[str], size: int) -> Pages:
        """`keys` has the hits of some pages, one page after another, each of `size` hits."""
        number: dict[str, int] = defaultdict(itertools.count().__next__)
        hits = np.fromiter(map(number.__getitem__, keys), np.intp).reshape(-1, size)
        window = self._window(collection, list(number))
        mean, likely, rows = (
            window.collection_shares,
            window.probabilities,
            np.full(len(number), -1),
        )
        due = target_shares(mean[None], self._policy, mean)
        self._due += due * len(hits)
        if labels := self._labels:
            rows = np.array([labels.rows.get(key, -1) for key in number])
            likely = self._imputed(collection, labels, likely, rows)
        unsure = unsure_documents(window.probabilities, window.unknown, self._policy)
        others = np.column_stack([window.unknown, unsure])
        return Pages(window.probabilities[hits], likely[hits], rows[hits], others[hits], due)

    def add(self, key: Hashable, pages: Pages, chosen: Mask | slice = slice(None)) -> None:
        totals, rows = self._totals[key], pages.label_rows[chosen]
        size = rows.shape[1]
        weights = np.array([attention_shares(size), np.arange(size) == 0])
        expected = weights @ pages.probabilities[chosen]
        totals.pages += len(rows)
        totals.expected += expected.sum(axis=0)
        totals.squares += (expected**2).sum(axis=0)
        totals.likely += weights @ pages.likely[chosen].sum(axis=0)
        totals.others += weights[0] @ pages.others[chosen].sum(axis=0)
        if self._labels:
            np.add.at(totals.labelled[0], rows.ravel(), np.tile(weights[0], len(rows)))
            np.add.at(totals.labelled[1], rows[:, 0], 1)

    def means(self, key: Hashable) -> Floats:
        """Each group's exposure and first places under P."""
        totals = self._totals[key]
        return totals.expected / max(totals.pages, 1)

    def card(self, key: Hashable, variances: Iterable[Floats] | None = None) -> Card | None:
        """`variances` are those of `means`. By default the pages are taken as independent."""
        totals, means, names = self._totals[key], self.means(key), self._policy.columns
        if not (count := totals.pages):
            return None
        if variances is None:
            variances = (totals.squares / count - means**2).clip(0) / max(count - 1, 1)
        shares = map(self._corrected, means, totals.labelled / count, variances)
        likely = {
            kind: dict(zip(names, (row / count).tolist(), strict=True))
            for kind, row in zip(KINDS, totals.likely, strict=True)
        }
        unknown, unsure = (totals.others / count).tolist()
        groups = dict(zip(names, map(GroupShares, *shares), strict=True))
        return Card(groups, unknown, unsure, likely, count)

    def _corrected(self, expected: Floats, attention: Floats, variance: Floats) -> Iterator[Share]:
        labels = self._labels
        truth = labels.values if labels else np.zeros_like(self._predicted)
        weights = (
            np.full(len(truth), 2.0) if not labels or labels.weights is None else labels.weights
        )
        for block in self._blocks:
            known = truth[:, block].any(axis=1) & self._predicted.any(axis=1)  # Not repeated rows.
            sample = Labelled(
                truth[known, block], self._predicted[known, block], weights[known] - 1
            )
            got = attention[known]
            # The unlabelled documents' squared attention is estimated from the sample too.
            typical = (got**2 @ sample.stands_for) / (got @ sample.stands_for + 1e-12)
            squares = float(typical * max(1 - got.sum(), 0))
            yield from corrected(expected[block], sample, got, squares, variance[block])

    def _window(self, collection: str, keys: list[str]) -> Window:
        if (found := self._store.lookup(collection, keys)) is None:
            raise StoreError(f"{collection} is not in Redis, so fairness cannot be measured")
        return make_window(keys, np.empty(0), found, self._policy)

    def _imputed(
        self, collection: str, labels: TrueLabels, predicted: Floats, places: Indices
    ) -> Floats:
        if not self._predicted.any():
            window = self._window(collection, list(labels.rows))
            rows = list(labels.rows.values())
            self._predicted[rows] = window.probabilities
            self._imputer = Imputer.fit(window.probabilities, labels.values[rows], self._policy)
        self._predicted[places] = predicted
        return self._imputer.apply(predicted, labels.values[places])
