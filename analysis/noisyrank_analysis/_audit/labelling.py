"""Picks documents to label from those that live traffic was shown."""

from collections import defaultdict

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import attention_shares
from noisyrank_analysis._audit.sample import LogSample
from noisyrank_analysis._evaluation import sample_by_worth

_FIRST = 0.25
"""The part of the sample that goes by first places, and not by exposure."""


def pick_from_log(sample: LogSample, count: int, seed: int) -> list[tuple[str, float]]:
    """Sample keys by their attention in both orders. Return each with its weight."""
    worth: dict[str, float] = defaultdict(float)
    for batch in sample.batches():
        for top in (top for record in batch for top in sample.top(record) or ()):
            worth[top[0]] += _FIRST
            for key, share in zip(top, attention_shares(len(top)).tolist(), strict=True):
                worth[key] += (1 - _FIRST) * share
    if not worth:
        raise InputError(f"the log has no first pages of {sample.collection} then: set log.sample")
    keys = sorted(worth)
    return sample_by_worth(keys, np.array([worth[key] for key in keys]), count, seed)
