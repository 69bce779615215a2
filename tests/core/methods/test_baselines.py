"""The baselines against their definitions, and the paper's examples of why they fall short."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from noisyrank import Policy, PolicyError, rerank, solve_lp
from noisyrank._methods.baselines import minimum_counts
from noisyrank_analysis._paper.paper_data import both

METHODS = ["unconstrained", "csv", "sj", "mc", "det_greedy", "det_const_sort", "fa_ir"]
SEEDS = st.integers(0, 2**32)


def policy(method, groups=2, **settings):
    return Policy(targets={"a": list("wxyz"[:groups])}, shares="equal", method=method, **settings)


@pytest.mark.parametrize("method", METHODS)
@given(
    st.integers(1, 25),
    st.sampled_from(["most_likely", "sampled"]),
    st.sampled_from([0, 0.2, 1]),
    SEEDS,
)
def test_each_gives_a_permutation_whatever_the_groups(method, items, imputation, share, seed):
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet([0.2] * 3, items)[:, :2]  # Some are in neither group.
    chosen = policy(method, imputation=imputation).replace(
        targets={"a": {"x": share, "y": 1 - share}}
    )
    assert sorted(rerank(rng.random(items), probabilities, chosen).order) == list(range(items))


@pytest.mark.parametrize("method", ["csv", "sj"])
@given(SEEDS)
def test_csv_and_sj_are_optimal_for_the_most_likely_labels(method, seed):
    rng = np.random.default_rng(seed)
    scores, labels = rng.random(7), np.eye(3)[rng.permutation([0, 0, 0, 1, 1, 2, 2])]
    upper, weights = np.ceil(np.arange(1, 5) / 3)[:, None], 1 / np.log2(np.arange(2, 6))
    tops = map(list, itertools.permutations(range(7), 4))
    best = max(
        (t for t in tops if (labels[t].cumsum(axis=0) <= upper).all()),
        key=lambda t: scores[t] @ weights,
    )
    assert rerank(scores, 0.2 + 0.4 * labels, policy(method, 3, top_n=4)).order[:4].tolist() == best


@pytest.mark.parametrize("method", ["det_greedy", "det_const_sort"])
@given(SEEDS)
def test_the_deterministic_ones_keep_every_floor(method, seed):
    rng = np.random.default_rng(seed)
    shares, labels = rng.dirichlet([2] * 3), np.eye(3)[rng.permutation(np.arange(60) % 3)]
    chosen = policy(method, top_n=20).replace(targets={"a": dict(zip("xyz", shares, strict=True))})
    top = rerank(rng.random(60) + labels[:, 0], labels, chosen).order[:20]
    assert (labels[top].cumsum(axis=0) >= np.floor(np.arange(1, 21)[:, None] * shares)).all()


@given(SEEDS)
def test_mc_keeps_what_the_subset_lp_takes_whole(seed):
    rng = np.random.default_rng(seed)
    probabilities = both(rng.beta(0.5, 0.8, 60))
    scores = rng.random(60) + probabilities[:, 1] / 2
    subset = optimize.linprog(-scores, probabilities.T, [5, 5], [[1] * 60], [10], bounds=(0, 1)).x
    top = rerank(scores, probabilities, policy("mc")).order[:10]
    assert set(np.flatnonzero(subset > 1 - 1e-6)) <= set(top) <= set(np.flatnonzero(subset > 1e-6))
    assert (np.diff(scores[top]) <= 0).all()


def test_fa_irs_table_fails_a_fair_draw_about_as_often_as_asked():
    table = np.array(minimum_counts(60, 0.4, 0.1))
    draws = (np.random.default_rng(0).random((40_000, 60)) < 0.4).cumsum(axis=1)
    assert (draws < table).any(axis=1).mean() == pytest.approx(0.1, abs=0.008)
    levels = np.linspace(0.001, 0.1, 2000)[:, None]
    assert (stats.binom.ppf(levels, np.arange(1, 61), 0.4) == table).all(axis=1).any()
    labels = both(1.0 * (np.arange(200) >= 100))
    chosen = policy("fa_ir", top_n=60).replace(targets={"a": {"x": 0.4, "y": 0.6}})
    assert (
        labels[rerank(-np.arange(200), labels, chosen).order[:60], 0].cumsum().tolist()
        == table.tolist()
    )


def test_a_baseline_refuses_groups_that_it_is_not_defined_for():
    with pytest.raises(PolicyError, match="two groups"):
        policy("fa_ir", 3)
    with pytest.raises(PolicyError, match="disjoint groups"):
        Policy(targets={"a": ["x", "y"], "b": ["x", "y"]}, method="det_greedy")


def breach(scores, first, epsilon, method, **settings):
    """The exact chance that some prefix from depth 20 on is over its bound by a factor 1 + ε."""
    ranking = rerank(scores, both(first), policy(method, top_n=100, **settings))
    return ranking.certify(epsilon=np.r_[np.full(19, 9), np.full(81, epsilon)]).breach_probability


def test_most_likely_labels_take_near_coin_flips_for_sure_members():
    first, scores = np.repeat([0, 0.51, 1], 50), np.repeat([1, 1, 0], 50)
    assert breach(scores, first, 0.3, "csv") > 0.99
    assert (
        breach(scores, first, 0.3, "noise_resilient", max_relevance_loss=1) < 0.5
    )  # The paper's δ.
    assert breach(scores, first, 0.3, "risk_aware", max_relevance_loss=1) < 0.01


def test_sampled_labels_find_false_members_when_there_are_enough_items():
    first = np.repeat([0.02, 1, 0], [5000, 100, 100])
    scores = np.repeat([1, 0], [5000, 200])
    assert breach(scores, first, 0.8, "csv", imputation="sampled") > 0.99
    assert breach(scores, first, 0.3, "noise_resilient", max_relevance_loss=1) < 0.01


def test_unrelaxed_expected_bounds_shut_out_the_only_useful_item():
    probabilities, utilities = both(np.r_[np.full(19, 0.5), 1]), np.zeros((20, 10))
    utilities[-1], halves = 1, np.arange(1, 11)[:, None] / [2, 2]
    assert solve_lp(utilities, probabilities, halves).utility == pytest.approx(0, abs=1e-6)
    relaxed = halves * (1 + 1 / np.arange(1, 11))[:, None]
    assert solve_lp(utilities, probabilities, relaxed).utility == pytest.approx(1)


def test_fa_ir_is_relaxed_only_when_its_own_table_cannot_be_met():
    chosen, scores = policy("fa_ir", top_n=20), -np.arange(60)
    plenty, few = (both(1.0 * (np.arange(60) >= start)) for start in (30, 58))
    ranking = rerank(scores, plenty, chosen)
    assert plenty[ranking.order[:20], 0].sum() < 10  # Short of our bounds, and within its table.
    assert (ranking.outcome, rerank(scores, few, chosen).outcome) == ("reranked", "relaxed")
