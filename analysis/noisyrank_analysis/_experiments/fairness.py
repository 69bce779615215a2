"""The fairness of an experiment: the exposure of all its pages, and the closeness of the first."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices
from noisyrank._problem import counts_matches, crossed, group_blocks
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
        self._blocks, self._rng = group_blocks(policy), np.random.default_rng(0)
        self._bases, self._orders = [EXPECTED, *[TRUE] * bool(labels)], ["", *[IN_SHADOW] * shadow]
        self._target_sums = np.zeros((2, len(policy.groups)))
        """Over the pages that the policy served, as logged, and over all pages, by today's P."""
        self._pages_with_targets = np.zeros(2)
        # An experiment logs too few of a search's matches to judge a single page by.
        self._of_lists = [] if counts_matches(policy) else ["closeness", "risk difference"]
        each = [*self._of_lists, "weight", *map("exposure {}".format, policy.groups)]
        bases = [order + basis for order in self._orders for basis in self._bases]
        self.columns = ["lists", *(f"{name}, {basis}" for basis in bases for name in each)]

    @property
    def targets(self) -> dict[str, float]:
        """The mean of those that the policy's own pages had, or would have had."""
        kind = 0 if self._pages_with_targets[0] else 1
        mean = self._target_sums[kind] / max(self._pages_with_targets[kind], 1)
        return dict(zip(self._policy.groups, mean.tolist(), strict=True))

    @property
    def labels(self) -> tuple[int, int]:
        """How many labels can judge P, and how many are in it."""
        return self._totals.labels, self._totals.labels_in_p

    def of(self, searches: Sequence[list[Logged]], arms: Indices) -> dict[str, Floats]:
        """Each of `columns`, for each search. A page that was asked for again counts once."""
        values = {name: np.zeros(len(searches)) for name in self.columns}
        alike: dict[tuple[str, int, int], dict[int, Logged]] = defaultdict(dict)
        for at, pages in enumerate(searches):
            for page in pages:
                if size := len(page.ids):
                    alike[page.ours.collection, page.ours.from_, size].setdefault(at, page)
        for (collection, start, size), owned in alike.items():
            rows, pages = np.array(list(owned)), list(owned.values())
            weights = page_weights(self._policy, start, size)
            shown = {
                order: self._totals.look_up(collection, _keys(pages, size, order), size)
                for order in self._orders
            }
            dues = [None, None] if start else self._due(collection, pages)
            if dues[0] is not None:
                values["lists"][rows] += ~np.isnan(dues[0]).any(axis=1)
            for order, own in shown.items():
                for arm in np.unique(arms[rows]).tolist():
                    self._totals.add((arm, order), own, weights, arms[rows] == arm)
                known = own.probabilities, own.likely
                for basis, lists, due in zip(self._bases, known, dues, strict=False):
                    for name, column in self._by_page(lists, weights[0], due):
                        values[f"{name}, {order}{basis}"][rows] += column
        return values

    def card(self, units: Units, arm: str, *, shadow: bool = False) -> Card | None:
        if (order := IN_SHADOW * shadow) not in self._orders:
            return None
        key, columns = (units.arms.index(arm), order), self._policy.groups
        basis = order + EXPECTED
        ratios = [units.ratio(arm, f"exposure {n}, {basis}", f"weight, {basis}") for n in columns]
        # First places are not kept by unit. The worst case is that each repeats one search.
        first = self._totals.means(key)[1]
        variances = (
            np.array([r.variance for r in ratios]),
            first * (1 - first) / max(ratios[0].units, 1),
        )
        return self._totals.card(key, variances)

    def _due(self, collection: str, logged: list[Logged]) -> list[Floats | None]:
        """Each page's own targets, by one rule in all arms: under P, and corrected by labels."""
        policy, totals = self._policy, self._totals
        pages = [page.as_tried() for page in logged]
        same = {s for s in {page.ours.settings for page in pages} if logged_policy(s) == policy}
        if served := [page for page in pages if page.ours.settings in same]:
            had = totals.targets(collection, served, policy)
            self._count_targets(0, totals.true_targets(had, served, policy))
        due = totals.targets(collection, pages, policy, today=True)
        corrected = totals.true_targets(due, pages, policy)
        self._count_targets(1, corrected)
        return [crossed(due, policy), corrected]

    def _count_targets(self, kind: int, targets: Floats) -> None:
        known = targets[~np.isnan(targets).any(axis=1)]
        self._target_sums[kind] += known.sum(axis=0)
        self._pages_with_targets[kind] += len(known)

    def _by_page(
        self, lists: Floats, weights: Floats, due: Floats | None
    ) -> Iterator[tuple[str, Floats]]:
        attention = weights @ lists
        yield from zip(map("exposure {}".format, self._policy.groups), attention.T, strict=True)
        yield "weight", attention.sum(axis=1) / len(self._blocks)
        if self._of_lists and due is not None:
            tops = lists[:, : self._policy.top_n]
            yield from zip(self._of_lists, self._closeness(tops, due), strict=True)

    def _closeness(self, tops: Floats, due: Floats) -> Floats:
        """With the risk difference. A few lists need more draws. Many average each other's out."""
        count, size, _ = tops.shape
        draws, sums = max(_SAMPLES * 500 // max(count, 500), 1), np.zeros((2, count))
        alike = _alike(due)
        for block, _ in itertools.product(self._blocks, range(draws)):
            passed = self._rng.random((count, size, 1)) < tops[:, :, block].cumsum(axis=2)
            worlds = np.diff(1.0 * passed, prepend=0)
            for own in alike:
                sums[0, own] += closenesses(worlds[own], due[own[0], block])
                sums[1, own] += risk_differences(worlds[own], due[own[0], block])
        return sums / draws / len(self._blocks)


def _alike(due: Floats) -> list[Indices]:
    """The pages that have targets, in lists of those that have the same."""
    if (due == due[0]).all():
        return [np.arange(len(due))]
    pages = defaultdict(list)
    for at in np.flatnonzero(~np.isnan(due).any(axis=1)).tolist():
        pages[due[at].tobytes()].append(at)
    return [np.array(own) for own in pages.values()]


def _keys(pages: Sequence[Logged], size: int, order: str) -> Iterator[str]:
    def in_shadow(page: Logged) -> list[str]:
        shadow = page.ours.shadow_keys or []
        return [*shadow, *page.keys[len(shadow) :]][:size]

    return itertools.chain.from_iterable(in_shadow(page) if order else page.keys for page in pages)
