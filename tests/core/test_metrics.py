import itertools
from math import log, log2

import numpy as np
import pytest
from scipy.stats import entropy

from noisyrank import metrics
from noisyrank._prefixes import draw_memberships

LIST = np.eye(2)[[0, 0, 0, 0, 1, 1, 1, 0, 1, 0]]  # 4 to 1 at depth 5, and 6 to 4 at depth 10.


def test_risk_difference_in_both_normalisations():
    figures = 1 - (3 / log(6) + 2 / log(11)) / (6 / log(6) + 11 / log(11))
    printed = 1 - (3 / log(5) + 2 / log(10)) / (5 / log(5) + 10 / log(10))
    assert metrics.risk_difference(LIST) == pytest.approx(figures)
    assert metrics.risk_difference(LIST, normalisation="printed") == pytest.approx(printed)
    assert metrics.risk_difference(np.eye(2)[[0] * 10], normalisation="printed") == pytest.approx(0)


def test_selection_lift():
    expected = (1 / 4 / log(5) + 4 / 6 / log(10)) / (1 / log(5) + 1 / log(10))
    assert metrics.selection_lift(LIST) == pytest.approx(expected)


def test_ndcg():
    assert metrics.ndcg([1, 3, 2], [0, 1, 2], 2) == pytest.approx(
        (1 + 3 / log2(3)) / (3 + 2 / log2(3))
    )
    assert metrics.ndcg([-1, -3, -2], [2, 0, 1], 1) == pytest.approx(1 / log2(3)), "by rank"
    assert metrics.ndcg([4, -1, 2], [0, 1, 2], 2) == pytest.approx(1 - 3 / (4 * log2(3) + 2))
    assert metrics.ndcg([0, 0, 0], [0, 1, 2], 3) == 1


def test_proportional_risk_difference():
    one_in_five = np.eye(2)[[0, 1, 1, 1, 1] * 2]
    assert metrics.proportional_risk_difference(one_in_five, [0.2, 0.8]) == pytest.approx(1)
    assert metrics.proportional_risk_difference(one_in_five, [0.5, 0.5]) == pytest.approx(
        metrics.risk_difference(one_in_five)
    )
    assert metrics.proportional_risk_difference(np.eye(2)[[0] * 5], [0.2, 0.8]) == pytest.approx(
        1 / 6
    )


def test_skew_ndkl_and_exposure_against_their_definitions():
    ranked, shares = np.eye(3)[[0, 0, 1, 0]], [0.5, 0.25, 0.25]
    weights = 1 / np.log2([2, 3, 4, 5])
    divergences = [entropy(ranked[:k].sum(axis=0), shares) for k in range(1, 5)]
    assert metrics.ndkl(ranked, shares) == pytest.approx(np.average(divergences, weights=weights))
    assert metrics.skew(ranked, shares) == pytest.approx(np.log([1.5, 1, 0.5]))
    assert metrics.exposure(ranked)[1] == pytest.approx(0.5 / weights.sum())


def test_the_expectation_under_p_is_of_the_metric_and_not_of_the_counts():
    coins = np.full((5, 2), 0.5)
    worlds = [np.eye(2)[list(world)] for world in itertools.product([0, 1], repeat=5)]
    exact = np.mean([metrics.risk_difference(world) for world in worlds])
    assert metrics.risk_difference(metrics.sampled(coins, 20_000)) == pytest.approx(
        exact, abs=0.005
    )
    assert metrics.risk_difference(coins) == 1 > exact


def test_closeness_is_one_less_the_total_variation_at_every_fifth_depth():
    membership, shares = np.eye(3)[[0, 0, 0, 0, 1, 0, 2, 1, 0, 0]], [0.6, 0.3, 0.1]
    expected = np.average([0.8, 0.9], weights=1 / np.log2([6, 11]))
    assert metrics.closeness(membership, shares) == pytest.approx(expected)
    assert metrics.closeness(np.eye(3)[[0] * 10], [0.58, 0.39, 0.03]) == pytest.approx(0.58)
    assert metrics.closeness([[1, 0], [0, 0], [0, 1]], [0.5, 0.5]) == 1


@pytest.mark.parametrize("seed", range(5))
def test_several_lists_are_drawn_as_each_would_be_alone(seed):
    rng = np.random.default_rng(seed)
    lists, positions, groups = rng.integers(1, 7, 3)
    probabilities = rng.dirichlet(np.ones(groups + 1), (lists, positions))[..., :groups]
    chances = np.random.default_rng(seed).random((9, positions))
    expected = [
        [
            np.eye(groups + 1)[np.searchsorted(row.cumsum(), u)][:groups]
            for row, u in zip(each, us, strict=True)
        ]
        for each in probabilities
        for us in chances
    ]
    assert np.array_equal(draw_memberships(probabilities, 9, seed), expected)
