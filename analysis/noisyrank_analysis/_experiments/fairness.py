"""The fairness of an experiment: the exposure of all its pages, and the closeness of the first."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices
from noisyrank._problem import attribute_blocks, counts_matches
from noisyrank.metrics import closenesses, risk_differences
from noisyrank_analysis._experiments.units import Units
from noisyrank_analysis._samples import TrueLabels
from noisyrank_analysis._scorecard import Card
from noisyrank_analysis._traffic import AttentionTotals, logged_policy, page_weights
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
        # Nobody counts the matches of the control's searches, so their pages have no targets.
        self._of_lists = [] if counts_matches(policy) else ["closeness", "risk difference"]
        each = [*self._of_lists, "weight", *map("exposure {}".format, policy.columns)]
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

    def of(self, searches: Sequence[list[Logged]], arms: Indices) -> dict[str, Floats]:
        """Each of `columns`, for each search. A page that was asked for again counts once."""
        values = {name: np.zeros(len(searches)) for name in self.columns}
        alike: dict[tuple[str, int, int], dict[int, Logged]] = defaultdict(dict)
        for at, pages in enumerate(searches):
            for page in filter(lambda each: each.ids, pages):
                alike[page.ours.collection, page.ours.from_, len(page.ids)].setdefault(at, page)
        for (collection, start, size), owned in alike.items():
            rows, pages = list(owned), list(owned.values())
            weights = page_weights(self._policy, start, size)
            due = None if start else self._due(collection, [page.as_tried() for page in pages])
            values["lists"][rows] += not start
            for order in self._orders:
                shown = self._totals.look_up(collection, _keys(pages, size, order), size)
                for arm in np.unique(arms[rows]).tolist():
                    self._totals.add((arm, order), shown, weights, arms[rows] == arm)
                known = shown.probabilities, shown.likely
                for basis, lists in zip(self._bases, known, strict=False):
                    for name, column in self._by_page(lists, weights[0], due):
                        values[f"{name}, {order}{basis}"][rows] += column
        return values

    def card(self, units: Units, arm: str, *, shadow: bool = False) -> Card | None:
        if (order := IN_SHADOW * shadow) not in self._orders:
            return None
        key, columns = (units.arms.index(arm), order), self._policy.columns
        basis = order + EXPECTED
        ratios = [units.ratio(arm, f"exposure {n}, {basis}", f"weight, {basis}") for n in columns]
        # First places are not kept by unit. The worst case is that each repeats one search.
        first = self._totals.means(key)[1]
        variances = (
            np.array([r.variance for r in ratios]),
            first * (1 - first) / max(ratios[0].units, 1),
        )
        return self._totals.card(key, variances)

    def _due(self, collection: str, pages: list[Logged]) -> Floats:
        """Each page's targets. The control has none, so all arms get the mean of the policy's.

        But a search that gave its own is held to those, in any arm.
        """
        same = {
            s for s in {page.ours.settings for page in pages} if logged_policy(s) == self._policy
        }
        targets = self._totals.targets(collection, pages, self._policy)
        is_known = ~np.isnan(targets).any(axis=1)
        is_served = is_known & np.array([page.ours.settings in same for page in pages])
        has_own = np.array([bool(page.ours.own_targets) for page in pages])
        usual = (is_served if is_served.any() or self._pages_with_targets else is_known) & ~has_own
        if usual.any():
            self._latest_targets = targets[usual].mean(axis=0)
        self._target_sums += targets[is_served].sum(axis=0)
        self._pages_with_targets += int(is_served.sum())
        return np.where(has_own[:, None], targets, self._latest_targets)

    def _mean_targets(self) -> Floats:
        if self._pages_with_targets:
            return self._target_sums / self._pages_with_targets
        return self._latest_targets

    def _by_page(
        self, lists: Floats, weights: Floats, due: Floats | None
    ) -> Iterator[tuple[str, Floats]]:
        attention = weights @ lists
        yield from zip(map("exposure {}".format, self._policy.columns), attention.T, strict=True)
        yield "weight", attention.sum(axis=1) / len(self._blocks)
        if self._of_lists and due is not None:
            tops = lists[:, : self._policy.top_n]
            yield from zip(self._of_lists, self._closeness(tops, due), strict=True)

    def _closeness(self, tops: Floats, due: Floats) -> Floats:
        """With the risk difference. A few lists need more draws. Many average each other's out."""
        count, size, _ = tops.shape
        draws, sums = max(_SAMPLES * 500 // max(count, 500), 1), np.zeros((2, count))
        distinct, which = np.unique(due, axis=0, return_inverse=True)
        for block, _ in itertools.product(self._blocks, range(draws)):
            passed = self._rng.random((count, size, 1)) < tops[:, :, block].cumsum(axis=2)
            worlds = np.diff(1.0 * passed, prepend=0)
            for number, shares in enumerate(distinct[:, block]):
                own = which.ravel() == number
                sums[0, own] += closenesses(worlds[own], shares)
                sums[1, own] += risk_differences(worlds[own], shares)
        return sums / draws / len(self._blocks)


def _keys(pages: Sequence[Logged], size: int, order: str) -> Iterator[str]:
    for page in pages:
        shadow = page.ours.shadow_keys if order else None
        yield from [*(shadow or ()), *page.keys[len(shadow or ()) :]][:size]
