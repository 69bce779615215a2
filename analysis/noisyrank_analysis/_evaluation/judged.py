"""Relevance by people's judgments, where `ndcg` takes the engine's scores as the truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Indices
from noisyrank_analysis._evaluation.queries import Query
from noisyrank_analysis._samples import Mean, run_name


@dataclass(frozen=True)
class JudgedPage:
    before: float
    after: float
    unjudged: float

    @classmethod
    def of(cls, query: Query, tops: Indices, depth: int) -> Self | None:
        if query.judged is None:
            return None
        original = np.arange(tops.shape[1])[None]
        before = query.judged.ndcg(original, depth)
        after = query.judged.ndcg(tops, depth)
        return cls(before, after, query.judged.unjudged(tops))


@dataclass(frozen=True)
class Change:
    """The mean of each query's own change from the original order, with its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, changes: Sequence[float], weights: Sequence[float]) -> Self:
        from scipy.special import stdtrit  # type: ignore[import-untyped]

        found = Mean.of(changes, weights)
        if len(changes) == 1:
            return cls(found.mean, -1, 1)
        width = float(stdtrit(len(changes) - 1, 0.975)) * found.error
        return cls(found.mean, max(found.mean - width, -1), min(found.mean + width, 1))


@dataclass(frozen=True)
class JudgedNdcg:
    mean: float
    error: float
    change: Change
    unjudged: float
    """The part of the top n that nobody has judged. It counts as irrelevant."""
    queries: int

    @classmethod
    def of(cls, pages: Sequence[JudgedPage | None], counts: Sequence[float]) -> Self | None:
        judged = [(page, count) for page, count in zip(pages, counts, strict=True) if page]
        if not judged:
            return None
        weights = [count for _, count in judged]
        after = Mean.of([page.after for page, _ in judged], weights)
        change = Change.of([page.after - page.before for page, _ in judged], weights)
        unjudged = Mean.of([page.unjudged for page, _ in judged], weights).mean
        return cls(after.mean, after.error, change, unjudged, len(judged))

    def loss(self, *, at_worst: bool = False) -> float:
        """As a part of the original order's."""
        change = self.change.low if at_worst else self.change.mean
        return -change / max(self.mean - self.change.mean, 1e-12)


def run_lines(queries: Sequence[Query], tops: Sequence[Indices], tag: str) -> Iterator[str]:
    """A TREC run. Its scores fall with every rank, since its readers sort by score."""
    for query, top in zip(queries, tops, strict=True):
        ids = query.candidates.document_ids
        order = query.candidates.order(top).tolist()
        for rank, at in enumerate(order, 1):
            if len(ids[at].split()) != 1:
                raise InputError(f"a TREC run has no room for the spaces in the id {ids[at]!r}")
            yield f"{run_name(query.text)} Q0 {ids[at]} {rank} {len(ids) + 1 - rank} {tag}\n"
