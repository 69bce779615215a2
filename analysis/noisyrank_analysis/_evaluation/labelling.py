"""Picks the documents whose labels would say most."""

from collections.abc import Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats
from noisyrank_analysis._evaluation.measurement import QuerySet, before_and_after
from noisyrank_analysis._evaluation.queries import Query

_FIRST, _ANYWHERE = 0.25, 0.1
"""The parts of the sample that go by first places, and by being in a window at all."""


def pick_documents(
    queries: Sequence[Query], policy: Policy, count: int, seed: int
) -> list[tuple[str, float]]:
    """Sample ids by their exposure before and after `policy`. Return each with its weight."""
    query_set = QuerySet(queries, policy)
    settings = before_and_after(policy)
    document_set, shown = (
        query_set.document_set,
        [r for each in query_set.measure(settings) for r in each],
    )
    exposure, first = document_set.attention(
        [(result.query, result.trial.tops) for result in shown]
    )
    windows = np.concatenate([rows[: policy.window_size] for rows in document_set.rows])
    present = np.bincount(windows, minlength=len(exposure)) / len(windows)
    worth = (1 - _FIRST - _ANYWHERE) * exposure + _FIRST * first + _ANYWHERE * present
    ids, which = np.unique(document_set.ids, return_inverse=True)
    return sample_by_worth(ids.tolist(), np.bincount(which, worth).astype(np.float64), count, seed)


def sample_by_worth(
    ids: Sequence[str], worth: Floats, count: int, seed: int
) -> list[tuple[str, float]]:
    """Return `count` ids, each with one over its chance of having been picked."""
    chances = inclusion_chances(worth, count)
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(ids))
    # Systematic sampling: exactly `count` documents, each with exactly its chance.
    marks = np.floor(np.r_[0, chances[order].cumsum()] + rng.uniform(1e-6, 1 - 1e-6))
    return [(ids[at], float(1 / chances[at])) for at in order[np.diff(marks) > 0]]


def inclusion_chances(worth: Floats, count: int) -> Floats:
    """In proportion to `worth` but at most 1, and adding up to `count` if there are that many."""
    certain = np.zeros(len(worth), dtype=bool)
    while (rest := worth[~certain].sum()) > 0:
        chances = np.where(certain, 1, worth * (count - certain.sum()) / rest)
        if not (chances > 1).any():
            return chances
        certain |= chances >= 1
    return 1.0 * certain
