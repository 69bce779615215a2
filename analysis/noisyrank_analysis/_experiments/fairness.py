"""The fairness of logged first pages, down to the policy's top n."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices, attention_shares
from noisyrank._problem import attribute_blocks, target_shares
from noisyrank.metrics import closenesses, risk_differences
from noisyrank_analysis._experiments.log_reader import Logged
from noisyrank_analysis._experiments.units import Units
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

EXPECTED, TRUE, SHADOW = "expected under P", "on true labels", "in shadow, expected under P"
_SAMPLES = 8


@dataclass
class _Totals:
    """Of one arm's lists. Each array has a row for exposure and one for first place."""

    expected: Floats
    likely: Floats
    labelled: Floats
    """The attention that each labelled document got."""
    lists: int = 0
    others: Floats = field(default_factory=lambda: np.zeros(2))
    """The exposure of unknown documents, and of unsure ones."""


class Fairness:
    """Memory grows with the labels, and not with the documents shown."""

    def __init__(
        self, policy: Policy, store: BasicStore, labels: TrueLabels | None, *, shadow: bool
    ) -> None:
        self._policy, self._store, self._labels = policy, store, labels
        self._blocks, self._rng = attribute_blocks(policy), np.random.default_rng(0)
        self._bases = [EXPECTED, *[TRUE] * bool(labels), *[SHADOW] * shadow]
        each = [
            "closeness",
            "risk difference",
            "weight",
            *map("exposure {}".format, policy.columns),
        ]
        self.columns = ["lists", *(f"{name}, {basis}" for basis in self._bases for name in each)]
        width, rows = len(policy.columns), len(labels.values) if labels else 1
        self._totals: dict[tuple[int, bool], _Totals] = defaultdict(
            lambda: _Totals(np.zeros((2, width)), np.zeros((2, width)), np.zeros((2, rows)))
        )
        self._due, self._imputer = np.zeros(width), Imputer([])
        self._predicted = np.zeros((rows, width))
        """P of the labelled documents."""

    @property
    def targets(self) -> dict[str, float]:
        shares = self._due * len(self._blocks) / max(self._due.sum(), 1e-12)
        return dict(zip(self._policy.columns, shares.tolist(), strict=True))

    def of(self, pages: Sequence[Logged], arms: Indices) -> dict[str, Floats]:
        """Each of `columns`, for each page."""
        values = {name: np.zeros(len(pages)) for name in self.columns}
        alike = defaultdict(list)
        for at, page in enumerate(pages):
            if page.ids and page.ours.from_ == 0:
                alike[page.ours.collection, min(len(page.ids), self._policy.top_n)].append(at)
        for (collection, size), rows in alike.items():
            values["lists"][rows] = 1
            for shadow in (False, True)[: 1 + (SHADOW in self._bases)]:
                shown = ((shadow and pages[at].ours.shadow_keys) or pages[at].keys for at in rows)
                keys = list(itertools.chain.from_iterable(each[:size] for each in shown))
                for name, column in self._measure(collection, keys, arms[rows], shadow=shadow):
                    values[name][rows] = column
        return values

    def card(self, units: Units, arm: str, *, shadow: bool = False) -> Card | None:
        totals = self._totals[units.arms.index(arm), shadow]
        if not totals.lists:
            return None
        names, basis = self._policy.columns, SHADOW if shadow else EXPECTED
        ratios = [units.ratio(arm, f"exposure {name}, {basis}", "lists") for name in names]
        expected, attention = totals.expected / totals.lists, totals.labelled / totals.lists
        # First places are not kept by unit. The worst case is that each repeats one search.
        first = expected[1] * (1 - expected[1]) / max(ratios[0].units, 1)
        variances = np.array([ratio.variance for ratio in ratios]), first
        shares = map(self._corrected, expected, attention, variances)
        likely = {
            kind: dict(zip(names, (row / totals.lists).tolist(), strict=True))
            for kind, row in zip(KINDS, totals.likely, strict=True)
        }
        unknown, unsure = (totals.others / totals.lists).tolist()
        return Card(
            dict(zip(names, map(GroupShares, *shares), strict=True)),
            unknown,
            unsure,
            likely,
            totals.lists,
        )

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

    def _measure(
        self, collection: str, keys: list[str], arms: Indices, *, shadow: bool
    ) -> Iterator[tuple[str, Floats]]:
        number: dict[str, int] = defaultdict(itertools.count().__next__)
        lists = np.fromiter(map(number.__getitem__, keys), np.intp).reshape(len(arms), -1)
        window = self._window(collection, list(number))
        mean, likely = window.collection_shares, window.probabilities
        due = target_shares(mean[None], self._policy, mean)
        self._due += due * len(arms)
        places = np.full(len(number), -1)
        if labels := self._labels:
            places = np.array([labels.rows.get(key, -1) for key in number])
            likely = self._imputed(collection, labels, likely, places)
        self._add(window, likely, places, lists, arms, shadow)
        bases = {SHADOW: window.probabilities} if shadow else {EXPECTED: window.probabilities}
        for basis, known in (bases | ({TRUE: likely} if labels and not shadow else {})).items():
            for name, column in self._by_list(known[lists], due):
                yield f"{name}, {basis}", column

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

    def _add(
        self,
        window: Window,
        likely: Floats,
        places: Indices,
        lists: Indices,
        arms: Indices,
        shadow: bool,
    ) -> None:
        weights = attention_shares(lists.shape[1])
        unsure = unsure_documents(window.probabilities, window.unknown, self._policy)
        for arm in np.unique(arms).tolist():
            mine, totals = lists[arms == arm], self._totals[arm, shadow]
            exposure = np.bincount(mine.ravel(), np.tile(weights, len(mine)), len(places))
            attention = np.array([exposure, np.bincount(mine[:, 0], minlength=len(places))])
            totals.lists += len(mine)
            totals.expected += attention @ window.probabilities
            totals.likely += attention @ likely
            totals.others += [exposure @ window.unknown, exposure @ unsure]
            totals.labelled[:, places] += attention  # The last is for those with no label.

    def _by_list(self, lists: Floats, due: Floats) -> Iterator[tuple[str, Floats]]:
        count, size, _ = lists.shape
        attention = attention_shares(size) @ lists
        yield from zip(map("exposure {}".format, self._policy.columns), attention.T, strict=True)
        yield "weight", attention.sum(axis=1) / len(self._blocks)
        # A few lists need more draws each. Many average each other's out.
        draws, sums = max(_SAMPLES * 500 // max(count, 500), 1), np.zeros((2, count))
        for block, _ in itertools.product(self._blocks, range(draws)):
            passed = self._rng.random((count, size, 1)) < lists[:, :, block].cumsum(axis=2)
            world = np.diff(1.0 * passed, prepend=0)
            sums += closenesses(world, due[block]), risk_differences(world, due[block])
        yield from zip(
            ("closeness", "risk difference"), sums / draws / len(self._blocks), strict=True
        )
