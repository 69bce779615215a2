import itertools
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from noisyrank import Policy, metrics, rerank
from noisyrank_connectors._evaluation.paper_data import both
from noisyrank_connectors._evaluation.reproduce import Reproduction

POLICY = Policy(targets={"gender": ["woman", "man"]}, method="risk_aware")


def dcg(scores, top):
    return sum(scores[item] / math.log2(place + 2) for place, item in enumerate(top))


@settings(max_examples=300)
@example([0, 1, 147005, 2**-8], 0, [2, 2], 4, False, 0)
@given(
    st.lists(st.floats(0, 1e6), min_size=1, max_size=40),
    st.sampled_from([0, 1e-9, 0.001, 0.02, 0.05, 0.3, 1]),
    st.lists(st.integers(2, 4), min_size=1, max_size=2),
    st.integers(1, 12),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_the_budget_is_never_exceeded(scores, budget, sizes, top_n, weighted, seed):
    rng = np.random.default_rng(seed)
    probabilities = np.hstack([rng.dirichlet([0.3] * size, len(scores)) for size in sizes])
    policy = POLICY.replace(
        targets={f"a{at}": list("wxyz"[:size]) for at, size in enumerate(sizes)},
        top_n=top_n,
        max_relevance_loss=budget,
        position_weighted=weighted,
    )
    order = rerank(scores, probabilities, policy, seed=seed).order.tolist()
    assert sorted(order) == list(range(len(scores)))
    best = dcg(sorted(scores, reverse=True), range(min(top_n, len(scores))))
    assert dcg(scores, order[:top_n]) >= (1 - budget - 1e-12) * best - 1e-300


def test_sure_documents_are_preferred_to_coin_flips():
    probabilities = both(np.r_[np.full(10, 0.5), [0, 1] * 5])
    scores = np.linspace(1, 0.97, 20)
    assert (
        rerank(scores, probabilities, POLICY.replace(method="noise_resilient")).outcome
        == "already_fair"
    )
    assert sorted(rerank(scores, probabilities, POLICY).order[:10]) == list(range(10, 20))


@pytest.mark.parametrize(
    "woman",
    [np.full(30, 0.5), np.full(30, 0.1), np.resize([0.9, 0.1], 30), np.resize([1.0, 0, 0, 1], 30)],
)
def test_no_relevance_is_spent_for_no_gain(woman):
    ranking = rerank(np.linspace(1, 0, 30), both(woman), POLICY.replace(max_relevance_loss=1))
    assert ranking.order.tolist() == list(range(30))
    assert ranking.outcome == ("relaxed" if woman.max() == 0.1 else "already_fair")


def test_overlapping_attributes_are_both_balanced():
    rng = np.random.default_rng(0)
    labels = np.hstack([both(1.0 * (rng.random(200) < 0.2)) for _ in range(2)])
    policy = POLICY.replace(targets={"a": ["x", "y"], "b": ["x", "y"]}, max_relevance_loss=0.5)
    assert (
        labels[rerank(rng.random(200), labels, policy).order[:10]].sum(axis=0).tolist() == [5] * 4
    )


def test_it_comes_close_to_the_brute_force_optimum_of_the_true_expected_miss():
    tops = np.array(list(itertools.permutations(range(8), 4)))
    worlds = np.array(list(itertools.product([0, 1], repeat=4)))
    weights, regrets = 1 / np.log2(np.arange(2, 6)), []
    misses = np.abs(worlds.cumsum(axis=1) - np.arange(1, 5) / 2) @ weights
    for seed in range(40):
        rng = np.random.default_rng(seed)
        scores, woman = np.sort(rng.random(8))[::-1], rng.beta(0.3, 0.6, 8)
        risks = (
            np.where(worlds, woman[tops][:, None], 1 - woman[tops][:, None]).prod(axis=2) @ misses
        )
        allowed = scores[tops] @ weights >= 0.85 * scores[:4] @ weights
        top = rerank(scores, both(woman), POLICY.replace(top_n=4, max_relevance_loss=0.15)).order[
            :4
        ]
        regrets.append(risks[(tops == top).all(axis=1)][0] / risks[allowed].min() - 1)
    assert np.mean(regrets) < 0.02


def test_ndcg_agrees_on_the_budget_when_scores_are_negative():
    scores, probabilities = -np.arange(30.0), both(1.0 * (np.arange(30) > 14))
    order = rerank(scores, probabilities, POLICY).order
    assert 0.95 <= metrics.ndcg(scores, order, 10) < 0.97


def test_it_beats_the_papers_method_at_the_same_ndcg(data_folder):
    results = Reproduction(["risk-aware"], data_folder, draws=500).run(lambda done: None)
    fairness = {(result.panel, result.method): result.fairness.mean for result in results}
    for data, gain in {"occupations": 0.07, "chess": 0.01, "synthetic": -0.005}.items():
        assert fairness[data, "risk_aware, same NDCG"] >= fairness[data, "noise_resilient"] + gain
    assert fairness["occupations", "risk_aware, any NDCG"] >= 0.90
    assert fairness["chess", "risk_aware, any NDCG"] >= 0.76
