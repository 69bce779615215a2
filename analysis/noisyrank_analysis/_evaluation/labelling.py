"""Picks the documents whose labels would say most."""

import itertools
from collections.abc import Callable, Collection, Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats
from noisyrank._problem import attribute_blocks
from noisyrank_analysis._evaluation.measurement import QuerySet, before_and_after
from noisyrank_analysis._evaluation.queries import Query
from noisyrank_analysis._scorecard import DocumentSet
from noisyrank_connectors._store import Origin
from noisyrank_connectors._wire import NOBODY

_FIRST, _ANYWHERE = 0.25, 0.1
"""The parts of the sample that go by first places, and by being in a window at all."""


Excluded = Callable[[Sequence[str]], Collection[str]]
"""Gives those of some ids that must not be listed, such as people who have opted out."""


def pick_documents(
    queries: Sequence[Query],
    policy: Policy,
    count: int,
    seed: int,
    excluded: Excluded = lambda ids: (),
) -> list[tuple[str, float]]:
    """Sample ids by their exposure before and after `policy`. Return each with its weight."""
    documents, exposure, first = _attention(queries, policy)
    windows = np.concatenate([rows[: policy.window_size] for rows in documents.rows])
    present = np.bincount(windows, minlength=len(exposure)) / len(windows)
    worth = (1 - _FIRST - _ANYWHERE) * exposure + _FIRST * first + _ANYWHERE * present
    worth[documents.certain.sum(axis=1) == len(policy.targets)] = 0
    return sample_by_worth(*_by_id(documents, worth, excluded), count, seed)


def pick_to_improve(
    queries: Sequence[Query], policy: Policy, count: int, excluded: Excluded = lambda ids: ()
) -> list[str]:
    """The ids whose true groups would change the rankings most, the most useful first."""
    documents, exposure, _ = _attention(queries, policy)
    worth = exposure * doubt(documents.probabilities, policy)
    return most_worth(*_by_id(documents, worth, excluded), count)


def doubt(probabilities: Floats, policy: Policy) -> Floats:
    """√(1 − Σ P²), summed over the attributes: how far a label is expected to move each row."""
    squares = (np.square(probabilities[:, block]).sum(axis=1) for block in attribute_blocks(policy))
    return np.asarray(sum(np.sqrt(np.maximum(1 - each, 0)) for each in squares))


def most_worth(ids: Sequence[str], worth: Floats, count: int) -> list[str]:
    return [ids[at] for at in np.argsort(-worth, kind="stable")[:count] if worth[at] > 0]


def _attention(queries: Sequence[Query], policy: Policy) -> tuple[DocumentSet, Floats, Floats]:
    """Each document's exposure and first places, over the original order and the policy's."""
    query_set = QuerySet(queries, policy)
    results = itertools.chain.from_iterable(query_set.measure(before_and_after(policy)))
    tops = [(result.query, result.trial.tops) for result in results]
    return query_set.document_set, *query_set.document_set.attention(tops)


def _by_id(documents: DocumentSet, worth: Floats, excluded: Excluded) -> tuple[list[str], Floats]:
    has_refused = (documents.origins == Origin.OPTED_OUT).any(axis=1)
    ids, which = np.unique(documents.ids, return_inverse=True)
    totals = np.bincount(which, worth).astype(np.float64)
    totals[which[has_refused]] = 0
    totals[np.isin(ids, [NOBODY, *excluded(ids.tolist())])] = 0
    return ids.tolist(), totals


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
