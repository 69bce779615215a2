"""The distinct documents of many searches, and the attention that a way of ranking gives them."""

from collections.abc import Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices, attention_shares
from noisyrank._problem import crossed, group_blocks, has_own_shares
from noisyrank_analysis._samples import Candidates, effective_size
from noisyrank_analysis._scorecard.card import KINDS, Card, GroupShares, unsure_documents
from noisyrank_analysis._scorecard.certainty import Certainty, Evidence
from noisyrank_analysis._scorecard.imputation import Imputer
from noisyrank_analysis._scorecard.inference import Labelled, Share, corrected
from noisyrank_analysis._scorecard.targets import comes_from_p, corrected_targets
from noisyrank_connectors._store import Origin, Origins


class DocumentSet:
    """Rows with one id and the same probabilities are one document, unless their labels differ."""

    def __init__(
        self, searches: Sequence[Candidates], policy: Policy, counts: Sequence[float] | None = None
    ) -> None:
        """`counts` says how often each search is made."""
        self._policy, self._counts = policy, np.array(counts or [1.0] * len(searches))
        ids = [name for search in searches for name in search.ids]
        predicted = np.vstack([search.probabilities for search in searches])
        labels = np.vstack([_labels(search) for search in searches])
        numbers, first = _distinct(ids, predicted, labels)
        self.rows = np.split(numbers, np.cumsum([len(search.ids) for search in searches])[:-1])
        """For each search, its candidates' numbers."""
        self.ids = [ids[at] for at in first]
        self.probabilities = predicted[first]
        self.origins = np.vstack([_origins(search, policy) for search in searches])[first]
        evidence = Evidence(self.probabilities, labels[first], self.origins)
        certainty = Certainty.of(evidence, policy, from_store=searches[0].origins is not None)
        self.certain, self.labels = certainty.split(evidence)
        """The membership of those whose P is their true group, and the labels of the others."""
        self.labels_in_p = int((labels[first] * self.certain).any(axis=1).sum())
        self.unknown = np.asarray(
            np.isin(self.origins, (Origin.UNKNOWN, Origin.OPTED_OUT)).any(axis=1)
        )
        self._unsure = unsure_documents(self.probabilities, self.unknown, policy)
        # Without weights, every document is taken to have had the same chance of a label.
        self._stands_for = np.concatenate([_or(s.weights, len(s.ids), 2) for s in searches])[first]
        self._stands_for -= 1
        self.known = self.labels + self.certain
        imputer = Imputer.fit(self.probabilities, self.labels, policy)
        self.likely = imputer.apply(self.probabilities, self.known)
        self._expected, self._truth, self._sure = (
            crossed(each, policy) for each in (self.probabilities, self.known, self.certain)
        )
        self.membership = crossed(self.likely, policy)
        """The best guess at each document's groups, with the intersections."""
        self.missed = self._missed(searches)
        """For each search, what the labels add to those of its targets that come from P."""
        windows = (search.first(policy.window_size) for search in searches)
        due = np.array([window.groups(policy).shares[: len(policy.columns)] for window in windows])
        shares = np.average(corrected_targets(due, self.missed, policy), 0, self._counts)
        self.targets: dict[str, float] = dict(zip(policy.groups, shares.tolist(), strict=True))

    @property
    def is_judged(self) -> bool:
        """Whether anything but P itself says who the documents are."""
        is_all_certain = self.certain.sum() == len(self.ids) * len(self._policy.targets)
        return bool(self.labels.any() or is_all_certain)

    def _missed(self, searches: Sequence[Candidates]) -> Floats:
        """The documents that the searches found stand for the collection."""
        policy, errors = self._policy, self.likely - self.probabilities
        applies = np.array([comes_from_p(search.own(policy)) for search in searches])
        if not has_own_shares(policy):
            return np.asarray(applies * errors.mean(axis=0))
        depth = policy.window_size if policy.shares == "candidates" else None
        own = [errors[np.unique(rows[:depth])].mean(axis=0) for rows in self.rows]
        return np.asarray(applies * np.array(own))

    def attention(self, tops: Sequence[tuple[int, Indices]]) -> tuple[Floats, Floats]:
        """Each document's share of exposure, and of first places, from some searches' top n.

        A search with turns has one top n for each, (turns, n), and they are equally likely.
        """
        exposure, first = np.zeros((2, len(self.ids)))
        for search, top in tops:
            turns = np.atleast_2d(top)
            weight = self._counts[search] / len(turns)
            for shown in self.rows[search][turns]:
                seen = attention_shares(len(shown), self._policy.attention)
                np.add.at(exposure, shown, weight * seen)
                first[shown[0]] += weight
        return exposure / first.sum(), first / first.sum()

    def card(self, tops: Sequence[tuple[int, Indices]]) -> Card:
        names, (exposure, first) = self._policy.groups, self.attention(tops)
        standings = map(GroupShares, self.shares(exposure), self.shares(first))
        likely = {
            kind: dict(zip(names, (each @ self.membership).tolist(), strict=True))
            for kind, each in zip(KINDS, (exposure, first), strict=True)
        }
        unknown, unsure = (float(exposure[mask].sum()) for mask in (self.unknown, self._unsure))
        size = effective_size(self._counts[[search for search, _ in tops]])
        return Card(dict(zip(names, standings, strict=True)), unknown, unsure, likely, size)

    def shares(self, attention: Floats, variance: Floats | None = None) -> list[Share]:
        """Each group's part of `attention`. `variance` is from any source but the groups' doubt."""
        shares = []
        for block in group_blocks(self._policy):
            predicted, truth = self._expected[:, block], self._truth[:, block]
            sure = self._sure[:, block]
            known = truth.any(axis=1) & ~sure.any(axis=1)
            labelled = Labelled(truth[known], predicted[known], self._stands_for[known])
            squares = attention**2 * ~truth.any(axis=1)
            chance = 0.0 if known.any() else squares @ (predicted * (1 - predicted))
            shares += corrected(
                attention @ predicted,
                labelled,
                attention[known],
                float(squares.sum()),
                chance if variance is None else chance + variance[block],
                of_certain=attention @ sure,
            )
        return shares


def _distinct(ids: list[str], predicted: Floats, labels: Floats) -> tuple[Indices, Indices]:
    """Each row's document, and each document's first row. Equal rows share a label."""
    keys = list(zip(ids, map(np.ndarray.tobytes, predicted), strict=True))
    known = labels.any(axis=1)
    given = {keys[at]: at for at in np.flatnonzero(known).tolist()}
    labels[~known] = labels[[given.get(keys[at], at) for at in np.flatnonzero(~known).tolist()]]
    seen: dict[object, int] = {}
    pairs = zip(keys, map(np.ndarray.tobytes, labels), strict=True)
    numbers = np.array([seen.setdefault(pair, len(seen)) for pair in pairs], dtype=np.intp)
    return numbers, np.unique(numbers, return_index=True)[1]


def _labels(search: Candidates) -> Floats:
    return np.zeros_like(search.probabilities) if search.labels is None else search.labels


def _origins(search: Candidates, policy: Policy) -> Origins:
    if search.origins is not None:
        return search.origins
    lacking = np.zeros(len(search.ids), dtype=bool) if search.unknown is None else search.unknown
    shape = len(search.ids), len(policy.targets)
    is_unknown = np.broadcast_to(lacking.reshape(len(lacking), -1), shape)
    return np.where(is_unknown, Origin.UNKNOWN, Origin.INFERRED).astype(np.uint8)


def _or(values: object, size: int, otherwise: float) -> Floats:
    return np.broadcast_to(np.asarray(otherwise if values is None else values, np.float64), size)
