"""The audit's intervals, on simulated traffic whose true groups are known."""

from datetime import UTC, datetime

import numpy as np
import pytest

from noisyrank import Policy
from noisyrank_analysis._audit import LogSample, audit_log, pick_from_log
from noisyrank_analysis._samples import TrueLabels
from noisyrank_connectors import MemoryStore
from noisyrank_connectors._log import Attributes, Logged, query_text

SHARES = {"a": 0.65, "b": 0.25, "c": 0.1}
POLICY = Policy(targets={"g": SHARES})
NOW = datetime(2026, 1, 2, tzinfo=UTC)
ATTENTION = 1 / np.log2(np.arange(10) + 2)


class Reader:
    since, until = None, NOW

    def __init__(self, records):
        self.records = lambda wanted: iter([records])

    def frequent(self, wanted, count):
        return []

    def lost(self, name):
        return {"searches": 0}


def one_audit(seed):
    """Traffic is skewed, and the classifier takes a third of the smaller groups for the largest."""
    rng, documents = np.random.default_rng(seed), 3000
    truth = rng.multinomial(1, list(SHARES.values()), documents).astype(float)
    seen = np.where(rng.random((documents, 1)) < 1 / 3, [1, 0, 0], truth)
    chances = (odds := np.exp(rng.normal(3 * seen))) / odds.sum(axis=1, keepdims=True)
    windows = np.array([rng.choice(documents, 20, replace=False) for _ in range(400)])
    lifted = np.take_along_axis(windows, np.argsort(np.arange(20) + 12 * chances[windows, 0]), 1)
    tops, popularity = {"before": windows[:, :10], "after": lifted[:, :10]}, 1 / np.arange(3, 403)
    popularity /= popularity.sum()
    records = [
        Logged(
            "",
            NOW,
            Attributes("1", policy="p", original_keys=[*map(str, windows[q, :10])]),
            [*map(str, lifted[q, :10])],
        )
        for q in rng.choice(400, 1500, p=popularity)
    ]
    sample = LogSample(Reader(records), "people", POLICY, "p")
    picked, weights = zip(*pick_from_log(sample, 200, seed, lambda keys: ()), strict=True)
    values = np.vstack([truth[list(map(int, picked))], np.zeros(3)])
    labels = TrueLabels({key: at for at, key in enumerate(picked)}, values, np.array([*weights, 1]))
    store = MemoryStore()
    store.load(
        "people",
        (
            {"id": str(n), "g": dict(zip(SHARES, p, strict=True))}
            for n, p in enumerate(chances.tolist())
        ),
    )
    result, _ = audit_log(sample, store, labels, lambda done: None)
    for side, top in tops.items():
        true = {"exposure": ATTENTION @ truth[top] / ATTENTION.sum(), "first": truth[top[:, 0]]}
        for kind, by_query in true.items():
            shares = [getattr(group, kind) for group in getattr(result, side).values()]
            yield [
                (s.low <= t <= s.high, s.high - s.low)
                for s, t in zip(shares, popularity @ by_query, strict=True)
            ]


@pytest.mark.slow
def test_labelled_intervals_hold_the_truth_nine_times_in_ten():
    held, width = np.mean([list(one_audit(seed)) for seed in range(100)], axis=0).T
    print("held", held.round(2), "width", width.round(3))
    assert held.min() >= 0.9
    assert width.max() < 0.25


@pytest.mark.parametrize(
    ("query", "text"),
    [
        ('{"match": {"summary": "data  engineer"}}', "data engineer"),
        ('{"match": {"summary": {"query": "nurse", "operator": "OR"}}}', "nurse"),
        (
            '{"bool": {"must": [{"multi_match": {"query": "a", "type": "phrase"}}], '
            '"filter": {"match": {"x": "b"}}}}',
            "a",
        ),
        ('{"term": {"job": "pilot"}}', '{"term": {"job": "pilot"}}'),
        ('{"match": {"summary": "cut sho', ""),
    ],
)
def test_a_querys_text_is_what_it_matches(query, text):
    assert query_text(f'{{"query": {query}}}'.encode()) == text
