"""Picks documents to label from those that live traffic was shown."""

from collections import defaultdict

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_analysis._audit.sample import LogSample
from noisyrank_analysis._evaluation import Excluded, doubt, most_worth, sample_by_worth
from noisyrank_analysis._traffic import page_weights
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._log import ERASED
from noisyrank_connectors._stage import make_window
from noisyrank_connectors._store import BasicStore
from noisyrank_connectors._wire import NOBODY

_FIRST = 0.25
"""The part of the sample that goes by first places, and not by exposure."""
_PART = 2000


def pick_from_log(
    sample: LogSample, count: int, seed: int, excluded: Excluded
) -> list[tuple[str, float]]:
    """Sample keys by their attention in both orders. Return each with its weight."""
    return sample_by_worth(*_attention(sample, _FIRST, excluded), count, seed)


def improve_from_log(
    sample: LogSample, store: BasicStore, count: int, excluded: Excluded
) -> list[str]:
    """The keys whose true groups would change the rankings most, the most useful first."""
    keys, worth = _attention(sample, 0, excluded)
    for start in range(0, len(keys), _PART):
        part = keys[start : start + _PART]
        if (found := store.lookup(sample.collection, part)) is None:
            raise StoreError(f"{sample.collection} is not in Redis: run a backfill first")
        window = make_window(part, np.empty(0), found, sample.policy)
        worth[start : start + _PART] *= doubt(window.probabilities, sample.policy)
    return most_worth(keys, worth, count)


def _attention(sample: LogSample, first: float, excluded: Excluded) -> tuple[list[str], Floats]:
    """`first` is the part of a page's attention that is given to its first hit outright."""
    worth: dict[str, float] = defaultdict(float)
    for batch in sample.batches():
        for record in filter(lambda each: each.ids, batch):
            weights = page_weights(sample.policy, record.ours.from_, len(record.ids))
            shares = (record.stands_for * np.array([1 - first, first]) @ weights).tolist()
            for page in sample.pages(record):
                for key, share in zip(page, shares, strict=True):
                    worth[key] += share
    if not worth:
        raise InputError(f"the log has no pages of {sample.collection} then: set log.sample")
    keys = sorted(worth.keys() - excluded(list(worth)) - {ERASED, NOBODY})
    return keys, np.array([worth[key] for key in keys])
