"""The scorecard against the truth: in simulation, and on real judges."""

import csv
import re
from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest

from noisyrank import Policy
from noisyrank._multinomial import softmax
from noisyrank.calibration import Calibrator
from noisyrank_analysis._evaluation.labelling import inclusion_chances
from noisyrank_analysis._samples.trials import Candidates
from noisyrank_analysis._scorecard.comparison import Comparison
from noisyrank_analysis._scorecard.documents import DocumentSet

RACES = ["white", "black", "hispanic", "asian"]
ATTENTION = 1 / np.log2(np.arange(2, 12))


class World:
    """Documents, their true groups, and the documents that each search retrieves."""

    def __init__(self, predicted, truth, lists):
        self.predicted, self.truth, self.lists = predicted, truth, lists
        self.policy = Policy(targets={"g": list("abcd"[: truth.shape[1]])}, shares="equal")
        self.exposure = np.mean(
            [ATTENTION @ truth[r[:10]] / ATTENTION.sum() for r in lists], axis=0
        )
        self.first = truth[[rows[0] for rows in lists]].mean(axis=0)

    def card(self, labelled, weights=None, top=None):
        labels = self.truth * np.isin(np.arange(len(self.truth)), labelled)[:, None]
        searches = [
            Candidates(
                np.ones(len(rows)),
                self.predicted[rows],
                labels[rows],
                ids=list(map(str, rows)),
                weights=None if weights is None else weights[rows],
            )
            for rows in self.lists
        ]
        self.document_set = DocumentSet(searches, self.policy)
        shown = np.arange(10) if top is None else top
        return self.document_set.card([(at, shown) for at in range(len(searches))])

    def draws(self, count, by_exposure):
        """(draws, exposure or first place, groups, mean or low or high)."""
        rng, size = np.random.default_rng(0), len(self.truth)
        tops = np.array([rows[:10] for rows in self.lists])
        worth = np.bincount(tops.ravel(), np.tile(ATTENTION, len(tops)), size) + 0.01
        chances = inclusion_chances(worth, 200) if by_exposure else np.full(size, 200 / size)
        cards = (
            self.card(
                np.flatnonzero(rng.random(size) < chances), 1 / chances if by_exposure else None
            )
            for _ in range(count)
        )
        return np.array(
            [
                [
                    [astuple(getattr(each, kind))[:3] for each in card.groups.values()]
                    for kind in ("exposure", "first")
                ]
                for card in cards
            ]
        )


def simulated(shares, seed):
    """The classifier overstates the first group, and most of all among popular documents."""
    rng, size = np.random.default_rng(seed), 1000
    truth, popularity = rng.multinomial(1, shares, size), rng.normal(size=size)
    logits = 3 * rng.normal(truth, 0.55) + np.log(shares)
    logits[:, 0] += 1 + 0.5 * popularity
    lists = [np.argsort(-popularity - 2 * rng.normal(size=size))[:20] for _ in range(100)]
    return World(softmax(logits), 1.0 * truth, lists)


def held(figures, truth):
    return ((figures[..., 1] <= truth + 1e-9) & (truth - 1e-9 <= figures[..., 2])).mean(axis=0)


@pytest.mark.parametrize("by_exposure", [False, True])
@pytest.mark.parametrize("shares", [[0.35, 0.65], [0.6, 0.2, 0.15, 0.05]])
def test_200_labels_give_honest_intervals_under_a_biased_classifier(shares, by_exposure):
    world = simulated(shares, seed=len(shares))
    assert world.card([]).groups["g:a"].exposure.mean - world.exposure[0] > 0.08
    exposure, first = world.draws(150, by_exposure).swapaxes(0, 1)
    coverage = held(exposure, world.exposure), held(first, world.first)
    half_width = (exposure[..., 2] - exposure[..., 1]).mean(axis=0) / 2
    bias = np.abs(exposure[..., 0].mean(axis=0) - world.exposure)
    print(coverage, half_width, bias, (first[..., 2] - first[..., 1]).mean(axis=0) / 2)
    assert np.min(coverage) >= 0.9
    assert bias.max() < 0.025
    assert half_width.max() < 0.09


def test_with_every_label_it_is_the_truth():
    world = simulated([0.5, 0.3, 0.2], seed=0)
    for standing, exposure, first in zip(
        world.card(np.arange(1000)).groups.values(), world.exposure, world.first, strict=True
    ):
        assert astuple(standing.exposure)[:3] == pytest.approx([exposure] * 3, abs=1e-6)
        assert astuple(standing.first)[:3] == pytest.approx([first] * 3, abs=1e-6)


def test_only_a_loss_that_ends_below_the_target_is_called_harm():
    truth = np.eye(2)[[0, 1] * 5 + [0] * 10]
    world = World(truth, truth, [np.arange(20)])
    before, after = world.card([]), world.card([], top=np.r_[0:8, 10, 11])
    [warning] = Comparison(before, after, {"g:a": 0.5, "g:b": 0.5}).warnings()
    assert warning.startswith("g:b ends further below its target of 50.0%: it loses exposure")
    [transfer] = Comparison(before, after, {"g:a": 0.8, "g:b": 0.2}).warnings()
    assert "from g:b, and gives it to the largest group" in transfer


def test_chances_add_up_and_none_passes_1():
    assert inclusion_chances(np.array([90.0, 5, 3, 2, 0]), 2) == pytest.approx(
        [1, 0.5, 0.3, 0.2, 0]
    )
    assert inclusion_chances(np.array([1.0, 2, 0]), 5).tolist() == [1, 1, 0]


@pytest.fixture(scope="module")
def judges(data_folder):
    with (data_folder / "judges.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    predicted = np.array([[float(row[f"p_{race}"] or "nan") for race in RACES] for row in rows])
    return rows, predicted, np.array([RACES.index(row["race"]) for row in rows])


@pytest.mark.parametrize("by_exposure", [False, True])
def test_200_labels_hold_each_race_of_the_judges(judges, data_folder, by_exposure):
    rows, predicted, races = judges
    careers = [Counter(re.findall(r"\w+", row["career"].lower())) for row in rows]
    lengths = np.array([career.total() for career in careers])
    lists = []
    for query in (data_folder / "judges-queries.txt").read_text("utf-8").splitlines():
        counts = np.array(
            [[c[word] for c in careers] for word in re.findall(r"\w+", query.lower())]
        )
        rarity = np.log(1 + len(rows) / (0.5 + np.count_nonzero(counts, axis=1)))
        bm25 = rarity @ (counts / (counts + 0.3 + 0.9 * lengths / lengths.mean()))
        lists.append(np.argsort(-bm25, kind="stable")[:10])
    predicted = np.where(np.isnan(predicted), np.nanmean(predicted, axis=0), predicted)
    world = World(predicted / predicted.sum(axis=1, keepdims=True), np.eye(4)[races], lists)
    exposure = world.draws(100, by_exposure)[:, 0]
    print(held(exposure, world.exposure), (exposure[..., 2] - exposure[..., 1]).mean(axis=0) / 2)
    assert held(exposure, world.exposure).min() >= 0.85


def test_calibrated_on_half_of_the_judges_each_race_has_its_share_of_the_rest(judges):
    known = ~np.isnan(judges[1][:, 0])
    predicted, races, rng, gaps = judges[1][known], judges[2][known], np.random.default_rng(0), []
    for _ in range(20):
        fit, rest = np.array_split(rng.permutation(len(races)), 2)
        calibrated = Calibrator.fit(predicted[fit], races[fit]).apply(predicted[rest])
        gaps.append(calibrated.mean(axis=0) - np.eye(4)[races[rest]].mean(axis=0))
    print(np.mean(gaps, axis=0), np.abs(gaps).mean(axis=0))
    assert np.abs(np.mean(gaps, axis=0)).max() < 0.01
