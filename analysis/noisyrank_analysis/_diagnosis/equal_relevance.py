"""Whether each group gets the attention that equally relevant documents of the same query get."""

from dataclasses import replace

import numpy as np

from noisyrank._arrays import Floats, attention_shares
from noisyrank_analysis._diagnosis.funnel import Funnel, Searches
from noisyrank_analysis._scorecard import Share

_Z = 1.96


def at_equal_relevance(searches: Searches, funnel: Funnel) -> list[Share | None]:
    """Each group's exposure, over that of the relevant hits that have the same grade. 1 is even.

    The interval takes documents as the unit. None for a group that has no such hit.
    """
    membership = funnel.documents.membership
    got, due = np.zeros((2, len(membership)))
    for query, rows, count in zip(searches.queries, funnel.hits, funnel.counts, strict=True):
        if query.judged is None:
            continue
        size = min(searches.policy.top_n, len(rows))
        exposure = np.r_[
            attention_shares(size, searches.policy.attention), np.zeros(len(rows) - size)
        ]
        for grade in np.unique(query.judged.grades[query.judged.grades > 0]):
            alike = query.judged.grades == grade
            np.add.at(got, rows[alike], count * exposure[alike])
            np.add.at(due, rows[alike], count * exposure[alike].mean())
    ratios = [_ratio(members * got, members * due) for members in membership.T]
    if funnel.documents.is_judged:
        return ratios
    return [ratio and replace(ratio, about="probabilities") for ratio in ratios]


def _ratio(got: Floats, due: Floats) -> Share | None:
    if due.sum() <= 0:
        return None
    ratio = float(got.sum() / due.sum())
    error = _Z * float(np.linalg.norm(got - ratio * due) / due.sum())
    return Share(ratio, max(ratio - error, 0), ratio + error)
