"""A policy that gives only its targets is right."""

import numpy as np
import pytest

from noisyrank import Policy, metrics, rerank, tune

HALVES = Policy(targets={"gender": {"woman": 0.5, "man": 0.5}})
LISTED = Policy(targets={"gender": ["woman", "man"]})
METHODS = [{}, {"method": "risk_aware"}, {"turns": 4}]
WEIGHTS = 1 / np.log2(np.arange(2, 12))


def both(women):
    return np.c_[women, 1 - np.asarray(women, dtype=float)]


def test_the_budget_holds_where_the_bounds_could_be_met_at_a_price():
    scores, chances = np.linspace(10, 1, 40), both(np.arange(40) >= 30)
    unlimited = rerank(scores, chances, HALVES.replace(max_relevance_loss=1))
    assert metrics.ndcg(scores, unlimited.order, 10) < 0.8
    ranking = rerank(scores, chances, HALVES)
    assert 0.95 <= metrics.ndcg(scores, ranking.order, 10) < 1
    assert ranking.outcome == "relaxed"


def test_listed_groups_get_the_collections_shares():
    scores, chances = np.linspace(10, 9.9, 40), both(np.arange(40) >= 20)
    order = rerank(scores, chances, LISTED, collection_shares=[0.2, 0.8]).order
    assert chances[order[:10], 0].sum() == 2


def test_with_no_collection_they_get_those_of_the_people_who_are_known():
    women, unknown = np.r_[np.zeros(40), np.ones(10), np.full(50, 0.9)], np.arange(100) >= 50
    order = rerank(np.linspace(10, 9.9, 100), both(women), LISTED, unknown=unknown).order
    assert women[order[:10]].sum() == 2


def test_tuning_takes_the_shares_of_all_of_its_searches():
    scores = np.linspace(10, 9.9, 20)
    searches = [(scores, both(np.arange(20) >= first)) for first in (12, 18)]
    assert tune(LISTED, searches) == tune(LISTED, searches, collection_shares=[0.25, 0.75])


@pytest.mark.parametrize("seed", range(20))
def test_people_with_no_probabilities_keep_their_places(seed):
    rng = np.random.default_rng(seed)
    unknown, women = rng.random(100) < 0.2, rng.random(100) < np.linspace(0, 0.8, 100)
    chances = both(np.where(unknown, 0.3, women))
    top = rerank(np.linspace(10, 9, 100), chances, HALVES, unknown=unknown).order[:10]
    assert top.tolist() != list(range(10))
    assert top[unknown[top]].tolist() == np.flatnonzero(unknown[top]).tolist()
    assert unknown[top].tolist() == unknown[:10].tolist()


@pytest.mark.parametrize("settings", METHODS)
@pytest.mark.parametrize("low", [-3.4e38, -1e4, -1])
@pytest.mark.parametrize("real", [8, 99])
def test_no_low_score_enlarges_the_budget(settings, low, real):
    scores = np.r_[np.linspace(10, 5, real), np.full(100 - real, low)]
    policy, size = HALVES.replace(max_relevance_loss=0.02, **settings), min(real, 10)
    order = rerank(scores, both(np.arange(100) >= real // 2), policy).order
    assert scores[order[:size]] @ WEIGHTS[:size] >= 0.98 * scores[:size] @ WEIGHTS[:size] - 1e-9
    assert order[:size].tolist() != list(range(size)), "the budget is still there to be spent"


@pytest.mark.parametrize("settings", METHODS)
def test_logits_lose_no_more_than_the_budget_of_their_positive_part(settings):
    rng = np.random.default_rng(0)
    for _ in range(100):
        scores = np.sort(rng.normal(rng.uniform(-4, 2), 3, 100))[::-1]
        chances = both(rng.random(100) < np.linspace(0, 0.7, 100))
        order = rerank(scores, chances, HALVES.replace(**settings)).order
        lost = (scores[:10] - scores[order[:10]]) @ WEIGHTS
        assert lost <= 0.05 * scores[:10].clip(0) @ WEIGHTS + 1e-9


def test_rank_stands_in_for_scores_of_which_none_is_positive():
    scores, chances = -np.geomspace(0.1, 1e4, 30), both(np.arange(30) >= 6)
    by_rank = rerank(scores, chances, HALVES.replace(relevance="rank"))
    assert rerank(scores, chances, HALVES).order.tolist() == by_rank.order.tolist()
