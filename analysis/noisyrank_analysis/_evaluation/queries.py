"""The queries to evaluate on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import Floats
from noisyrank_analysis._samples import (
    Candidates,
    Judged,
    Judgments,
    TableHits,
    TrueLabels,
    one_hot,
)
from noisyrank_connectors._base import canonical
from noisyrank_connectors._stage import make_window
from noisyrank_connectors._store import Lookup


@dataclass(frozen=True)
class Query:
    text: str
    candidates: Candidates
    known: Floats
    """Whether each item's probabilities are its own and not the prior, in the same columns."""
    count: float = 1
    """How often it is searched."""
    judged: Judged | None = None

    def coverage(self, policy: Policy) -> float:
        return float(self.known[: policy.window_size].mean(axis=0).min())

    def covered(self, policy: Policy) -> bool:
        return self.coverage(policy) >= policy.min_coverage - 1e-12


def from_table(hits: TableHits, policy: Policy, labels: TrueLabels | None) -> Query:
    window = hits.window(policy)
    query = make_query(hits.query, hits.keys, hits.scores, hits.found, policy, labels)
    own = replace(
        query.candidates,
        collection_shares=window.collection_shares,
        document_ids=hits.ids,
        hold=hits.hold,
        fields=hits.fields,
    )
    if hits.labels and not labels:
        own = replace(own, labels=one_hot(hits.labels, policy))
    return replace(query, candidates=own, count=hits.count)


def make_query(
    text: str,
    keys: list[str],
    scores: Floats,
    found: Lookup,
    policy: Policy,
    labels: TrueLabels | None = None,
) -> Query:
    window = make_window(keys, scores, found, policy)
    columns = [found.schema.columns.index(canonical(name)) for name in policy.columns]
    candidates = Candidates(
        scores,
        window.probabilities,
        labels.of(keys) if labels else None,
        collection_shares=window.collection_shares,
        unknown=window.lacking,
        ids=keys,
        document_ids=keys,
        origins=None if found.records is None else found.origins_of(policy.targets),
        weights=labels.weights_of(keys) if labels else None,
    )
    return Query(text, candidates, 1.0 * ~np.isnan(found.values[:, columns]))


def with_judgments(queries: Sequence[Query], judgments: Judgments) -> list[Query]:
    judged = [replace(q, judged=judgments.of(q.text, q.candidates.document_ids)) for q in queries]
    if not any(query.judged for query in judged):
        raise InputError(
            f"{judgments.name} judges none of the queries. It has "
            f"{next(iter(judgments.grades))!r}, "
            f"and the first query is {queries[0].text[:100]!r}"
        )
    if all(np.isnan(query.judged.grades).all() for query in judged if query.judged):
        raise InputError(
            f"{judgments.name} judges none of the hits: are its ids the documents' own, such as "
            f"{queries[0].candidates.document_ids[0]!r}?"
        )
    return judged
