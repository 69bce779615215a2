"""The stages that a search narrows its documents through, and whose share each one has."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, attention_shares
from noisyrank_analysis._evaluation import Query
from noisyrank_analysis._samples import Candidates
from noisyrank_analysis._scorecard import Depths, DocumentSet, Share

Stage = Literal["population", "matches", "window", "page"]


@dataclass(frozen=True)
class Drawn:
    """Some of a larger number of documents."""

    documents: Candidates
    total: int
    exact: int = 0
    """The first so many were taken because they have labels. The others stand for the rest."""

    @property
    def weights(self) -> Floats:
        """The part of the whole that each stands for."""
        sampled = len(self.documents.ids) - self.exact
        rest = (self.total - self.exact) / max(sampled, 1)
        weights = np.r_[np.ones(self.exact), np.full(sampled, rest)]
        weights *= _once_each(self.documents.ids)
        return np.asarray(weights / weights.sum())

    @property
    def unseen(self) -> float:
        """The finite population correction: 0 if all are here."""
        return 1 - len(self.documents.ids) / max(self.total, len(self.documents.ids))


@dataclass(frozen=True)
class Searches:
    """What an input shows of some searches."""

    queries: Sequence[Query]
    policy: Policy
    """It names the groups, the window and the top n. Its targets are not used."""
    matches: Sequence[Drawn] | None = None
    population: Drawn | None = None
    has_windows: bool = True
    left_out: dict[Stage, str] = field(default_factory=dict)
    """Why each stage that the input cannot show is missing."""
    notes: Sequence[str] = ()


class Funnel:
    """Each stage gives every document some weight, and the weights of a stage add up to 1."""

    def __init__(self, searches: Searches) -> None:
        self._policy = policy = searches.policy
        queries = searches.queries
        self.counts = np.array([query.count for query in queries], dtype=np.float64)
        self.counts /= self.counts.sum()
        samples = [*(searches.matches or ()), *filter(None, [searches.population])]
        lists = [*(query.candidates for query in queries), *(each.documents for each in samples)]
        self.documents = DocumentSet(lists, policy)
        self.hits = self.documents.rows[: len(queries)]
        """Each query's documents, by their numbers."""
        self.weights: dict[Stage, Floats] = {}
        self._sampling: dict[Stage, float] = {}
        self._matches: list[tuple[Drawn, np.ndarray]] = []
        if searches.population:
            self._add_samples(
                "population", [searches.population], self.documents.rows[-1:], np.ones(1)
            )
        if searches.matches:
            rows = self.documents.rows[len(queries) : 2 * len(queries)]
            self._add_samples("matches", searches.matches, rows, self.counts)
            self._matches = list(zip(searches.matches, rows, strict=True))
        if searches.has_windows:
            windows = [rows[: policy.window_size] for rows in self.hits]
            people = [_once_each(window.tolist()) for window in windows]
            self.weights["window"] = self._summed(
                windows, [each / each.sum() for each in people], self.counts
            )
        pages = [rows[: policy.top_n] for rows in self.hits]
        self.weights["page"] = self._summed(
            pages, [attention_shares(len(p), policy.attention) for p in pages], self.counts
        )

    @property
    def spread(self) -> Floats:
        """Each group's variance among documents. Their true groups vary at least as much as P."""
        widest = next(iter(self.weights.values()))
        mean = widest @ self.documents.membership
        if self.documents.is_judged:
            return np.asarray(mean * (1 - mean))
        return np.asarray(widest @ (self.documents.membership - mean) ** 2)

    def shares(self, stage: Stage) -> list[Share]:
        return self.documents.shares(
            self.weights[stage], self.spread * self._sampling.get(stage, 0)
        )

    def due(self, stage: Stage) -> Floats:
        """Each group's share of a stage, for each query. Only the matches are each query's own."""
        membership = self.documents.membership
        if stage == "matches":
            return np.array([drawn.weights @ membership[rows] for drawn, rows in self._matches])
        return np.tile([share.mean for share in self.shares(stage)], (len(self.hits), 1))

    def depths(self) -> Depths:
        depths = Depths(self._policy, self._policy.groups)
        for rows, count in zip(self.hits, self.counts, strict=True):
            depths.add(self.documents.membership[rows], count)
        return depths

    def chance(self, earlier: Stage | None, later: Stage) -> Floats:
        """The standard deviation of each group's change, if groups had no bearing on it.

        Documents are the unit, because many queries can show the same few.
        """
        moved = self.weights[later] - (self.weights[earlier] if earlier else 0)
        return np.asarray(np.sqrt(self.spread * (moved @ moved)))

    def _add_samples(
        self, stage: Stage, samples: Sequence[Drawn], rows: Sequence[np.ndarray], counts: Floats
    ) -> None:
        self.weights[stage] = self._summed(rows, [each.weights for each in samples], counts)
        pairs = zip(samples, counts, strict=True)
        self._sampling[stage] = sum(
            n**2 * s.unseen * float(s.weights @ s.weights) for s, n in pairs
        )

    def _summed(
        self, rows: Sequence[np.ndarray], weights: Sequence[Floats], counts: Floats
    ) -> Floats:
        scaled = [count * each for count, each in zip(counts, weights, strict=True)]
        totals = np.bincount(np.concatenate(rows), np.concatenate(scaled), len(self.documents.ids))
        return totals.astype(np.float64)


def _once_each(people: Sequence[Hashable]) -> Floats:
    """Weights under which a person counts once, however many of the documents are theirs."""
    copies = Counter(people)
    return 1 / np.array([copies[person] for person in people], dtype=np.float64)
