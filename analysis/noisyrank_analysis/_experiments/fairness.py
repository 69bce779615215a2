"""The fairness of an experiment's first pages, down to the policy's top n."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices, attention_shares
from noisyrank._problem import attribute_blocks
from noisyrank.metrics import closenesses, risk_differences
from noisyrank_analysis._experiments.units import Units
from noisyrank_analysis._samples import TrueLabels
from noisyrank_analysis._scorecard import Card
from noisyrank_analysis._traffic import AttentionTotals, logged_policy
from noisyrank_connectors._log import Logged
from noisyrank_connectors._store import BasicStore

EXPECTED, TRUE, IN_SHADOW = "expected under P", "on true labels", "in shadow, "
_SAMPLES = 8


class Fairness:
    def __init__(
        self, policy: Policy, store: BasicStore, labels: TrueLabels | None, *, shadow: bool
    ) -> None:
        self._policy, self._totals = policy, AttentionTotals(policy, store, labels)
        self._blocks, self._rng = attribute_blocks(policy), np.random.default_rng(0)
        self._bases, self._orders = [EXPECTED, *[TRUE] * bool(labels)], ["", *[IN_SHADOW] * shadow]
        self._target_sums, self._pages_with_targets = np.zeros(len(policy.columns)), 0
        self._latest_targets = np.zeros(len(policy.columns))
        each = [
            *("closeness", "risk difference", "weight"),
            *map("exposure {}".format, policy.columns),
        ]
        bases = [order + basis for order in self._orders for basis in self._bases]
        self.columns = ["lists", *(f"{name}, {basis}" for basis in bases for name in each)]

    @property
    def targets(self) -> dict[str, float]:
        """The mean of those that the policy's own pages had."""
        return dict(zip(self._policy.columns, self._mean_targets().tolist(), strict=True))

    @property
    def labels(self) -> tuple[int, int]:
        """How many labels can judge P, and how many are in it."""
        return self._totals.labels, self._totals.labels_in_p

    def of(self, pages: Sequence[Logged], arms: Indices) -> dict[str, Floats]:
        """Each of `columns`, for each page."""
        values = {name: np.zeros(len(pages)) for name in self.columns}
        alike = defaultdict(list)
        for at, page in enumerate(pages):
            if page.ids and page.ours.from_ == 0:
                alike[page.ours.collection, min(len(page.ids), self._policy.top_n)].append(at)
        for ((collection, size), rows), order in itertools.product(alike.items(), self._orders):
            values["lists"][rows] = 1
            due = self._due(collection, [pages[at].as_tried() for at in rows])
            keys = (
                (pages[at].ours.shadow_keys if order else None) or pages[at].keys for at in rows
            )
            hits = itertools.chain.from_iterable(each[:size] for each in keys)
            shown = self._totals.look_up(collection, hits, size)
            for arm in np.unique(arms[rows]).tolist():
                self._totals.add((arm, order), shown, arms[rows] == arm)
            for basis, known in zip(self._bases, (shown.probabilities, shown.likely), strict=False):
                for name, column in self._by_list(known, due):
                    values[f"{name}, {order}{basis}"][rows] = column
        return values

    def card(self, units: Units, arm: str, *, shadow: bool = False) -> Card | None:
        if (order := IN_SHADOW * shadow) not in self._orders:
            return None
        key, columns = (units.arms.index(arm), order), self._policy.columns
        ratios = [units.ratio(arm, f"exposure {n}, {order}{EXPECTED}", "lists") for n in columns]
        # First places are not kept by unit. The worst case is that each repeats one search.
        first = self._totals.means(key)[1]
        variances = (
            np.array([r.variance for r in ratios]),
            first * (1 - first) / max(ratios[0].units, 1),
        )
        return self._totals.card(key, variances)

    def _due(self, collection: str, pages: list[Logged]) -> Floats:
        """The control has no targets of its own, so all arms are held to those of the policy."""
        same = {
            s for s in {page.ours.settings for page in pages} if logged_policy(s) == self._policy
        }
        served = [page for page in pages if page.ours.settings in same]
        targets = self._totals.targets(collection, served or pages, self._policy)
        if served or not self._pages_with_targets:
            self._latest_targets = targets.mean(axis=0)
        if served:
            self._target_sums += targets.sum(axis=0)
            self._pages_with_targets += len(served)
        return self._latest_targets

    def _mean_targets(self) -> Floats:
        if self._pages_with_targets:
            return self._target_sums / self._pages_with_targets
        return self._latest_targets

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
