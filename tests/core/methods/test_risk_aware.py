import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from noisyrank import Policy, SolverTimeout, metrics, rerank
from noisyrank._methods.local_search import Objective, Order
from noisyrank._methods.risk import Risk
from noisyrank._problem.bounds import Bounds
from noisyrank._problem.groups import resolve_groups
from noisyrank_analysis._paper.paper_data import both
from noisyrank_analysis._paper.reproduce import Reproduction

POLICY = Policy(targets={"gender": ["woman", "man"]}, shares="equal", method="risk_aware")


def true_risk(probabilities, blocks, shares):
    """By the definition: every way in which each group's coins can fall."""
    depths = np.arange(1, len(probabilities) + 1)
    worlds = np.array(list(itertools.product([0, 1], repeat=len(depths))))
    counts, weights, total = worlds.cumsum(axis=1), 1 / np.log2(depths + 1), 0
    for chances, share in zip(probabilities.T, shares, strict=True):
        due = (share * depths).round(9)
        outside = np.maximum(np.floor(due) - counts, 0) + np.maximum(counts - np.ceil(due), 0)
        total += np.where(worlds, chances, 1 - chances).prod(axis=1) @ outside @ weights
    return total / (weights @ depths) / len(blocks)


@given(
    st.lists(st.integers(2, 3), min_size=1, max_size=2), st.integers(1, 6), st.integers(0, 2**32)
)
def test_the_risk_and_the_price_of_every_move_are_those_of_brute_force(sizes, top_n, seed):
    rng = np.random.default_rng(seed)
    targets = {
        f"a{at}": dict(zip("xyz", rng.dirichlet([2] * size), strict=False))
        for at, size in enumerate(sizes)
    }
    policy = POLICY.replace(targets=targets, intersections=[list(targets)] * (len(sizes) - 1))
    named = np.hstack([rng.dirichlet([0.4] * size, 8) for size in sizes])
    named[0] = np.concatenate([np.r_[0.5, 0.5, [0] * (size - 2)] for size in sizes])
    groups = resolve_groups(named, policy)
    due = (np.arange(1, top_n + 1)[:, None] * groups.shares).round(9)
    band = Bounds(np.ceil(due), np.floor(due), np.ones(top_n))
    risk, top = Risk.of(groups.probabilities, groups.blocks, band), rng.permutation(8)[:top_n]

    def brute(ranking):
        return true_risk(groups.probabilities[ranking], groups.blocks, groups.shares)

    assert risk(top) == pytest.approx(brute(top), abs=1e-10)
    values, gains = rng.random((top_n, 8)), rng.random(8)
    order = Order(Objective(risk, values, gains, 1, np.zeros(8, dtype=bool)))
    for place, item in enumerate(top):
        order.swap((place, order.items.index(item)))
    benefits, costs = order.price_moves()
    for place, other in itertools.combinations(range(8), 2):
        moved = np.array(order.items)
        moved[[place, other]] = moved[[other, place]]
        moved = moved[:top_n]
        if place < top_n:
            rewarded = values[:, moved].trace() - values[:, top].trace()
            saved = brute(top) - brute(moved)
            assert benefits[place, other] == pytest.approx(rewarded + saved, abs=1e-10)
            lost = (gains[top] - gains[moved]) / np.log2(np.arange(top_n) + 2)
            assert costs[place, other] == pytest.approx(lost.sum(), abs=1e-12)


def test_the_prices_of_moves_hold_in_the_longest_list():
    rng = np.random.default_rng(0)
    probabilities, due = both(np.r_[np.full(50, 0.5), rng.random(151)]), np.arange(1, 201) / 2
    band = Bounds(np.ceil([due, due]).T, np.floor([due, due]).T, np.ones(200))
    risk, top = Risk.of(probabilities, [slice(0, 2)], band), np.arange(200)
    moved = np.r_[top[:7], 200, top[8:]]
    goal = Objective(risk, np.zeros((200, 201)), np.ones(201), 1, np.zeros(201, dtype=bool))
    assert Order(goal).price_moves()[0][7, 200] == pytest.approx(risk(top) - risk(moved), abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_moves_of_one_step_gain_together_what_they_do_apart(seed):
    rng, due = np.random.default_rng(seed), np.arange(1, 61)[:, None] / [3, 3, 3]
    band = Bounds(np.ceil(due), np.floor(due), np.ones(60))
    risk = Risk.of(rng.dirichlet([0.3] * 3, 90), [slice(0, 3)], band)
    order = Order(Objective(risk, np.zeros((60, 90)), np.ones(90), 1, np.zeros(90, dtype=bool)))
    sizes = []
    for _ in range(8):
        benefits, costs = order.price_moves()
        sizes.append(len(moves := order.best_moves(benefits, costs)))
        for move in moves:
            order.swap_if_affordable(move, benefits, costs)
    assert max(sizes) > 2
    assert order.gained == pytest.approx(risk(np.arange(60)) - risk(np.array(order.items[:60])))


def test_sure_documents_are_preferred_to_coin_flips_but_the_first_hit_is_held():
    probabilities = both(np.r_[np.full(10, 0.5), [0, 1] * 45])
    scores = np.linspace(1, 0.9, 100)
    assert (
        rerank(scores, probabilities, POLICY.replace(method="noise_resilient")).outcome
        == "already_fair"
    )
    first, *rest = rerank(scores, probabilities, POLICY).order[:10]
    assert first == 0
    assert sum(item >= 10 for item in rest) >= 8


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


def test_it_comes_close_to_the_best_list_that_the_budget_allows():
    tops = np.array([(0, *rest) for rest in itertools.permutations(range(1, 7), 3)])
    weights, regrets = 1 / np.log2(np.arange(2, 6)), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        scores, probabilities = np.sort(rng.random(7))[::-1], both(rng.beta(0.3, 0.6, 7))
        risks = np.array([true_risk(probabilities[top], "a", [0.5, 0.5]) for top in tops])
        risks -= 0.2 / 3 * scores[tops] @ weights / weights.sum() / (scores[2] - scores[-1])
        allowed = scores[tops] @ weights >= 0.85 * scores[:4] @ weights
        policy = POLICY.replace(top_n=4, max_relevance_loss=0.15)
        top = rerank(scores, probabilities, policy).order[:4]
        regrets.append([risks[(tops == top).all(axis=1)][0], risks[0]] - risks[allowed].min())
    left, available = np.mean(regrets, axis=0)
    assert left < 0.05 * available


def test_the_order_does_not_depend_on_the_scale_of_the_scores():
    rng = np.random.default_rng(0)
    scores, probabilities = rng.random(100), both(rng.beta(0.3, 0.9, 100))
    orders = [
        rerank(100 + scores * k, probabilities, POLICY).order.tolist() for k in (1, 1e-3, 1e-6)
    ]
    assert orders[0] == orders[1] == orders[2] != np.argsort(-scores).tolist()


def test_the_clock_ends_a_search_with_an_error_and_not_with_another_list():
    probabilities = both(1.0 * (np.arange(30) > 14))
    with pytest.raises(SolverTimeout):
        rerank(100 - np.arange(30), probabilities, POLICY, time_limit=0)


def test_ndcg_agrees_on_the_budget_when_scores_are_negative():
    scores, probabilities = -np.arange(30.0), both(1.0 * (np.arange(30) > 14))
    order = rerank(scores, probabilities, POLICY).order
    assert 0.95 <= metrics.ndcg(scores, order, 10) < 0.97


@pytest.mark.slow
def test_it_beats_the_papers_method_at_the_same_ndcg(data_folder):
    results = Reproduction(["risk-aware"], data_folder, draws=500).run(lambda done: None)
    fairness = {(result.panel, result.method): result.fairness.mean for result in results}
    for data, gain in {"occupations": 0.06, "chess": 0, "synthetic": -0.01}.items():
        assert fairness[data, "risk_aware, same NDCG"] >= fairness[data, "noise_resilient"] + gain
    assert fairness["occupations", "risk_aware, any NDCG"] >= 0.90
    assert fairness["chess", "risk_aware, any NDCG"] >= fairness["chess", "noise_resilient"] + 0.06
