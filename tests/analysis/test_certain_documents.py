"""Labels that are in P count as certain, and judge nothing else."""

import numpy as np
import pytest

from noisyrank import Policy
from noisyrank._arrays import discount_shares
from noisyrank_analysis._evaluation import QuerySet, sample_by_worth, scorecard_report
from noisyrank_analysis._evaluation.queries import make_query
from noisyrank_analysis._samples import TrueLabels
from noisyrank_analysis._traffic import AttentionTotals, page_weights
from noisyrank_connectors._store import Lookup, Origin, Schema

POLICY = Policy(targets={"g": ["a", "b", "c"]}, shares="equal", method="unconstrained")
SCHEMA, PEOPLE, SHOWN = Schema.of({"g": "abc"}), 1500, 20
IDS = list(map(str, range(PEOPLE)))


class World:
    """P overrates group a. The smaller groups declare more, and the most shown are confirmed."""

    def __init__(self, seed, with_origins=True):
        self.rng = rng = np.random.default_rng(seed)
        chances = rng.dirichlet([1.2, 0.7, 0.5], PEOPLE)
        self.truth = rng.multinomial(1, chances).astype(float)
        guess = chances * [1.8, 1, 0.6]
        popularity = rng.lognormal(0, 1, PEOPLE)
        noisy = np.log(popularity) + rng.gumbel(size=(60, PEOPLE))
        self.pages = np.argsort(-noisy)[:, :SHOWN]
        self.attention = np.bincount(
            self.pages[:, :10].ravel(), np.tile(discount_shares(10), 60) / 60, PEOPLE
        )
        origins = np.full(PEOPLE, Origin.INFERRED, dtype=np.uint8)
        origins[np.argsort(-self.attention)[:60]] = Origin.CONFIRMED
        origins[rng.random(PEOPLE) < self.truth @ [0.05, 0.15, 0.3]] = Origin.DECLARED
        self.is_certain = origins > Origin.INFERRED
        values = np.where(self.is_certain[:, None], self.truth, guess / guess.sum(1, keepdims=True))
        packed = SCHEMA.encode(values, origins[:, None] if with_origins else None)
        self.records = [packed[6 * at : 6 * at + 6] for at in range(PEOPLE)]

    def lookup(self, collection, ids):
        records = [self.records[int(name)] for name in ids]
        return Lookup(SCHEMA, SCHEMA.decode(records), np.full(3, 1 / 3), 1, records)

    def labels(self, sampled):
        """Of all who are certain, and of a sample of the rest by their attention."""
        rest = sample_by_worth(
            IDS, self.attention * ~self.is_certain, sampled, self.rng.integers(9999)
        )
        weights = {IDS[at]: 1.0 for at in np.flatnonzero(self.is_certain)} | dict(
            rest if sampled else ()
        )
        values = np.vstack([self.truth[list(map(int, weights))], np.zeros(3)])
        rows = {name: at for at, name in enumerate(weights)}
        return TrueLabels(rows, values, np.array([*weights.values(), 1]))

    def queries(self, labels):
        pages = ([IDS[at] for at in page] for page in self.pages)
        scores = np.arange(SHOWN, 0.0, -1)
        return [make_query("q", ids, scores, self.lookup("", ids), POLICY, labels) for ids in pages]


def evaluated(world, labels):
    documents = QuerySet(world.queries(labels), POLICY).document_set
    return documents.card([(at, np.arange(10)) for at in range(60)])


def audited(world, labels):
    totals = AttentionTotals(POLICY, world, labels)
    totals.add(
        "all",
        totals.look_up("", map(str, world.pages[:, :10].ravel()), 10),
        page_weights(POLICY, 0, 10),
    )
    return totals.card("all", np.zeros((2, 3)))


@pytest.mark.parametrize("report", [evaluated, audited])
def test_intervals_hold_the_truth_over_500_draws(report):
    held = []
    for seed in range(500):
        world = World(seed, with_origins=seed % 2 == 0)
        shares = [each.exposure for each in report(world, world.labels(80)).groups.values()]
        truth = world.attention @ world.truth
        held.append([s.low <= t <= s.high for s, t in zip(shares, truth, strict=True)])
    assert np.mean(held, axis=0).min() >= 0.92
    assert max(share.high - share.low for share in shares) < 0.25, "they still say something"


@pytest.mark.parametrize("with_origins", [True, False])
def test_labels_that_are_all_in_p_leave_the_warning_and_correct_nothing(with_origins):
    world = World(0, with_origins)
    labelled, bare = (
        scorecard_report(world.queries(each), POLICY) for each in (world.labels(0), None)
    )
    assert "already in P" in labelled.warnings[-1]
    assert labelled.sections[0].rows == bare.sections[0].rows
