"""Sums the attention that logged pages gave each group, and corrects it by a few labels.

Memory grows with the labels, and not with the pages or the documents shown.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices, Mask, attention_weights
from noisyrank._problem import crossed, group_blocks
from noisyrank_analysis._samples import TrueLabels
from noisyrank_analysis._scorecard import (
    KINDS,
    Card,
    Certainty,
    Evidence,
    GroupShares,
    Imputer,
    Labelled,
    Share,
    comes_from_p,
    corrected,
    corrected_targets,
    unsure_documents,
)
from noisyrank_analysis._traffic.policies import own_policy, page_targets
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._log import Logged
from noisyrank_connectors._stage import Window, make_window
from noisyrank_connectors._store import BasicStore, Origins


@dataclass(frozen=True)
class Pages:
    """Some pages of one length. Each array is indexed by page and position, and then by group."""

    probabilities: Floats = field(repr=False)
    likely: Floats = field(repr=False)
    """P, recalibrated on the labels, or the label where there is one."""
    certain: Floats = field(repr=False)
    """P where it is the true group, and otherwise zeros."""
    label_rows: Indices
    """Each hit's row among the labels, or −1."""
    others: Mask = field(repr=False)
    """Whether each hit is unknown, and whether it is unsure."""


@dataclass
class _Totals:
    """Each array but `others` has a row for exposure and one for first place."""

    labelled: Floats
    """The attention that each labelled document got. The last column is for all the others."""
    expected: Floats
    squares: Floats
    likely: Floats
    certain: Floats
    weighted: Floats
    """Each page's `expected`, times its weight."""
    weights: Floats = field(default_factory=lambda: np.zeros((2, 1)))
    squared_weights: Floats = field(default_factory=lambda: np.zeros((2, 1)))
    others: Floats = field(default_factory=lambda: np.zeros(2))
    first_pages: int = 0


def page_weights(policy: Policy, start: int, size: int) -> Floats:
    """What each hit of a page adds to exposure, and to first places, (2, size).

    A search's top n count 1 in all, and any hits below them add what their positions get.
    """
    top = policy.top_n if start else min(policy.top_n, size)
    attention = attention_weights(max(start + size, top), policy.attention)
    exposure = attention[start : start + size] / attention[:top].sum()
    return np.array([exposure, np.arange(start, start + size) == 0])


class AttentionTotals:
    """Totals are kept under keys of the caller's choosing, such as an arm or a day."""

    def __init__(self, policy: Policy, store: BasicStore, labels: TrueLabels | None) -> None:
        self._policy, self._store, self._labels = policy, store, labels
        self._blocks = group_blocks(policy)
        width, rows = len(policy.groups), len(labels.values) if labels else 1
        self._totals: dict[Hashable, _Totals] = defaultdict(
            lambda: _Totals(np.zeros((2, rows)), *np.zeros((5, 2, width)))
        )
        self._imputer = Imputer([])
        self._predicted = np.zeros((rows, width))
        """P of the labelled documents."""
        self._judging = np.zeros((rows, len(policy.columns)))
        """Their labels, but for those that are in P already."""
        self._truth = np.zeros((rows, width))
        """The same, with the intersections."""
        self._missed = np.zeros(len(policy.columns))
        """How much larger each group's share of the people is than P says."""
        self._certainty: Certainty | None = None
        self.labels_in_p = 0

    @property
    def labels(self) -> int:
        """How many documents have a label that can judge P."""
        return int(self._judging.any(axis=1).sum())

    def targets(
        self, collection: str, records: Sequence[Logged], policy: Policy, *, today: bool = False
    ) -> Floats:
        """As `page_targets`. `policy` served them, and has the same columns as ours."""

        def look_up(keys: list[str]) -> Window:
            return self._window(collection, keys)[0]

        return page_targets(records, policy, look_up, today=today)

    def true_targets(self, targets: Floats, records: Sequence[Logged], served: Policy) -> Floats:
        """Those of our groups, from those of `served`, corrected by the labels.

        Some pages must have been looked up first.
        """
        ours = [served.columns.index(name) for name in self._policy.columns]
        missed = self._missed
        if missed.any():
            applies = np.array([comes_from_p(own_policy(record, served)) for record in records])
            missed = missed * applies[:, ours]
        return corrected_targets(targets[:, ours], missed, self._policy)

    def look_up(self, collection: str, keys: Iterable[str], size: int) -> Pages:
        """`keys` has the hits of some pages, one page after another, each of `size` hits."""
        number: dict[str, int] = defaultdict(itertools.count().__next__)
        hits = np.fromiter(map(number.__getitem__, keys), np.intp).reshape(-1, size)
        window, origins = self._window(collection, list(number))
        predicted = window.probabilities
        evidence = Evidence(predicted, np.zeros_like(predicted), origins)
        self._certainty = self._certainty or self._fit(collection, evidence)
        certain, _ = self._certainty.split(evidence)
        rows, likely = np.full(len(number), -1), predicted
        if labels := self._labels:
            rows = np.array([labels.rows.get(key, -1) for key in number])
            likely = self._imputer.apply(predicted, np.maximum(self._judging[rows], certain))
        unsure = unsure_documents(predicted, window.unknown, self._policy)
        others = np.column_stack([window.unknown, unsure])
        shares = [crossed(each, self._policy)[hits] for each in (predicted, likely, certain)]
        return Pages(shares[0], shares[1], shares[2], rows[hits], others[hits])

    def add(
        self, key: Hashable, pages: Pages, weights: Floats, chosen: Mask | slice = slice(None)
    ) -> None:
        """`weights` is from `page_weights`, times how many searches each page stands for."""
        totals, rows = self._totals[key], pages.label_rows[chosen]
        expected, whole = weights @ pages.probabilities[chosen], weights.sum(axis=1, keepdims=True)
        totals.first_pages += len(rows) * bool(weights[1, 0])
        totals.weights += len(rows) * whole
        totals.squared_weights += len(rows) * whole**2
        totals.expected += expected.sum(axis=0)
        totals.weighted += expected.sum(axis=0) * whole
        totals.squares += (expected**2).sum(axis=0)
        totals.likely += weights @ pages.likely[chosen].sum(axis=0)
        totals.certain += weights @ pages.certain[chosen].sum(axis=0)
        totals.others += weights[0] @ pages.others[chosen].sum(axis=0)
        if self._labels:
            np.add.at(totals.labelled[0], rows.ravel(), np.tile(weights[0], len(rows)))
            np.add.at(totals.labelled[1], rows[:, 0], weights[1, 0])

    def first_pages(self, key: Hashable) -> int:
        return self._totals[key].first_pages

    def means(self, key: Hashable) -> Floats:
        """Each group's exposure and first places under P."""
        totals = self._totals[key]
        return totals.expected / np.maximum(totals.weights, 1e-12)

    def card(self, key: Hashable, variances: Iterable[Floats] | None = None) -> Card | None:
        """`variances` are those of `means`. By default the pages are taken as independent."""
        totals, means, names = self._totals[key], self.means(key), self._policy.groups
        whole = totals.weights
        if not (first_pages := totals.first_pages):
            return None
        if variances is None:
            misses = (
                totals.squares - 2 * means * totals.weighted + means**2 * totals.squared_weights
            )
            variances = misses.clip(0) / whole**2 * first_pages / max(first_pages - 1, 1)
        shares = map(
            self._corrected, means, totals.labelled / whole, totals.certain / whole, variances
        )
        likely = {
            kind: dict(zip(names, row.tolist(), strict=True))
            for kind, row in zip(KINDS, totals.likely / whole, strict=True)
        }
        unknown, unsure = (totals.others / whole[0]).tolist()
        groups = dict(zip(names, map(GroupShares, *shares), strict=True))
        size = float(whole[1, 0] ** 2 / totals.squared_weights[1, 0])
        return Card(groups, unknown, unsure, likely, size)

    def _corrected(
        self, expected: Floats, attention: Floats, certain: Floats, variance: Floats
    ) -> Iterator[Share]:
        weights = self._labels.weights if self._labels else None
        stands_for = np.ones(len(self._judging)) if weights is None else weights - 1
        for block in self._blocks:
            known = self._truth[:, block].any(axis=1)
            truth, predicted = self._truth[known, block], self._predicted[known, block]
            sample, got = Labelled(truth, predicted, stands_for[known]), attention[known]
            # The unlabelled documents' squared attention is estimated from the sample too.
            typical = (got**2 @ sample.stands_for) / (got @ sample.stands_for + 1e-12)
            squares = float(typical * max(1 - got.sum() - certain[block].sum(), 0))
            yield from corrected(
                expected[block], sample, got, squares, variance[block], of_certain=certain[block]
            )

    def _window(self, collection: str, keys: list[str]) -> tuple[Window, Origins]:
        if (found := self._store.lookup(collection, keys)) is None:
            raise StoreError(f"{collection} is not in Redis, so fairness cannot be measured")
        window = make_window(keys, np.empty(0), found, self._policy)
        return window, found.origins_of(self._policy.targets)

    def _fit(self, collection: str, shown: Evidence) -> Certainty:
        """Learn which labels can judge P, from them and from the first documents that are shown."""
        if not self._labels:
            return Certainty.of(shown, self._policy, from_store=True)
        window, origins = self._window(collection, list(self._labels.rows))
        rows = list(self._labels.rows.values())
        labelled = Evidence(window.probabilities, self._labels.values[rows], origins)
        certainty = Certainty.of(labelled + shown, self._policy, from_store=True)
        certain, judging = certainty.split(labelled)
        self._predicted[rows] = crossed(window.probabilities, self._policy)
        self._judging[rows] = judging
        known = crossed(judging + certain, self._policy)
        self._truth[rows] = known - crossed(certain, self._policy)
        self.labels_in_p = int((labelled.labels * certain).any(axis=1).sum())
        self._imputer = Imputer.fit(window.probabilities, judging, self._policy)
        # The labelled documents stand for the collection. Recalibrated P is steadier than labels.
        errors = self._imputer.apply(window.probabilities, certain) - window.probabilities
        weights = self._labels.weights
        self._missed = np.average(errors, 0, None if weights is None else weights[rows])
        return certainty
