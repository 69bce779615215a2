"""What every search is promised: the budget, the pins, and no re-ordering for nothing."""

import itertools
from typing import get_args

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dev.plain_lp import optimum, plain_lp
from noisyrank import InputError, Policy, metrics, rerank, solve_lp
from noisyrank._policy import Method, Prices
from noisyrank_analysis._paper.paper_data import both

OURS = pytest.mark.parametrize("method", ["noise_resilient", "risk_aware"])
SEEDS = st.integers(0, 2**32)


def policy(method="noise_resilient", groups=2, **settings):
    return Policy(targets={"a": list("wxyz"[:groups])}, shares="equal", method=method, **settings)


def dcg(scores, top):
    return np.asarray(scores)[top] @ (1 / np.log2(np.arange(len(top)) + 2))


@OURS
@settings(max_examples=200)
@example([0, 1, 147005, 2**-8], 0, [2, 2], 4, False, 0)
@given(
    st.lists(st.floats(0, 1e6), min_size=1, max_size=40),
    st.sampled_from([0, 1e-9, 0.001, 0.02, 0.05, 0.3, 1]),
    st.lists(st.integers(2, 4), min_size=1, max_size=2),
    st.integers(1, 12),
    st.booleans(),
    SEEDS,
)
def test_the_budget_the_pins_and_the_held_documents(
    method, scores, budget, sizes, top_n, tuned, seed
):
    rng, scores = np.random.default_rng(seed), sorted(scores, reverse=True)
    probabilities = np.hstack([rng.dirichlet([0.3] * size, len(scores)) for size in sizes])
    chosen = Policy(
        targets={f"a{at}": list("wxyz"[:size]) for at, size in enumerate(sizes)},
        intersections=[["a0", "a1"]] if len(sizes) == 2 and seed % 2 else [],
        method=method,
        top_n=top_n,
        max_relevance_loss=budget,
        position_weighted=seed % 3 == 0,
        lower_tolerance=float(seed % 5 == 0),
        draws=(1, 32)[seed % 7 > 2],
        prices=Prices(exposure={"a0:w": 0.5}, first={"a0:x": 0.2}, unsure=0.1) if tuned else None,
    )
    unknown, pinned = rng.random(len(scores)) < 0.2, int(rng.choice([0, 0, 1, 3, 50]))
    order = rerank(scores, probabilities, chosen, seed=seed, unknown=unknown, pinned=pinned).order
    places = np.arange(len(scores))
    assert sorted(order) == places.tolist()
    assert dcg(scores, order[:top_n]) >= (1 - budget - 1e-12) * dcg(scores, places[:top_n]) - 1e-300
    assert (order[:pinned] == places[:pinned]).all()
    if method == "risk_aware" or tuned:
        assert (order == places)[:top_n][unknown[:top_n] | unknown[order[:top_n]]].all()
    assert order[0] == 0 or tuned or method != "risk_aware"


@given(SEEDS, st.integers(2, 3), st.integers(1, 3))
def test_pinned_hits_count_towards_the_bounds_as_in_brute_force(seed, groups, pinned):
    rng = np.random.default_rng(seed)
    scores, labels = np.sort(rng.random(8))[::-1], np.eye(groups)[rng.integers(groups, size=8)]
    upper = np.ceil(np.arange(1, 6) / groups)[:, None]
    rests = itertools.permutations(range(pinned, 8), 5 - pinned)
    tops = ([*range(pinned), *rest] for rest in rests)
    fair = [top for top in tops if (labels[top].cumsum(axis=0) <= upper).all()]
    ranking = rerank(
        scores, labels, policy(groups=groups, top_n=5, max_relevance_loss=1), pinned=pinned
    )
    assert (ranking.outcome == "relaxed") == (not fair)
    assert not fair or ranking.order[:5].tolist() == max(fair, key=lambda top: dcg(scores, top))


@pytest.mark.parametrize("method", [m for m in get_args(Method) if m != "unconstrained"])
def test_every_method_holds_the_pins_and_makes_up_for_them(method):
    labels = both(1.0 * (np.arange(40) >= 20))
    top = rerank(100 - np.arange(40) / 10, labels, policy(method), pinned=5).order[:10]
    assert top[:5].tolist() == [0, 1, 2, 3, 4]
    assert labels[top, 0].sum() >= (3 if method == "fa_ir" else 5)


@pytest.mark.parametrize(
    "wrong", [{"pinned": -1}, {"pinned": 1.5}, {"unknown": [True]}, {"unknown": [0, 2]}]
)
def test_bad_pins_and_masks_are_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        rerank([2, 1], np.eye(2), policy(), **wrong)


@given(SEEDS)
def test_a_budget_that_covers_the_papers_list_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    scores, probabilities = 1 + rng.random(60), both(rng.beta(0.3, 0.6, 60))
    free, ample = (
        rerank(scores, probabilities, each) for each in (policy(), policy(max_relevance_loss=0.6))
    )
    assert free.outcome == "relaxed" or free.order.tolist() == ample.order.tolist()


def test_with_no_limit_bounds_that_can_be_met_are_met_at_any_cost():
    scores, labels = np.repeat([50, 1], 10), both(1.0 * (np.arange(20) >= 10))
    free, bound = (rerank(scores, labels, policy(**b)) for b in ({"max_relevance_loss": 1}, {}))
    assert (free.outcome, labels[free.order[:10], 0].sum()) == ("reranked", 5)
    assert (bound.outcome, labels[bound.order[:10], 0].sum()) == ("relaxed", 0)


@given(SEEDS, st.sampled_from([30, 500]))
def test_a_relaxed_list_keeps_the_budget_too(seed, items):
    rng = np.random.default_rng(seed)
    scores, probabilities = rng.pareto(2, items), rng.dirichlet([4, 0.5, 0.1, 0.02], items)
    ranking = rerank(scores, probabilities, policy(groups=4))
    assert ranking.outcome != "relaxed" or metrics.ndcg(scores, ranking.order, 10) >= 0.95 - 1e-12


@OURS
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("shares", "split"), [([0.25] * 4, [5, 5]), ([0.3, 0.2, 0.4, 0.1], [6, 4])], ids=str
)
def test_the_places_of_absent_groups_are_shared_by_the_targets(method, noise, shares, split):
    labels = np.eye(4)[np.repeat([0, 1], 20)]
    chosen = policy(method).replace(targets={"a": dict(zip("wxyz", shares, strict=True))})
    scores = np.r_[100 - np.arange(39) / 100, 95]
    ranking = rerank(scores, labels * (1 - 4 * noise) + noise, chosen)
    assert (labels[ranking.order[:10], :2].sum(axis=0).tolist(), ranking.outcome) == (
        split,
        "relaxed",
    )


@OURS
@pytest.mark.parametrize("prices", [None, Prices(exposure={"a:w": 1}, first={"a:w": 1})])
@given(SEEDS, st.sampled_from([0.016, 0.15]), st.sampled_from([0, 1e-4, 1]))
def test_a_window_with_no_likely_member_is_left_alone(method, prices, seed, most, spread):
    rng = np.random.default_rng(seed)
    scores, probabilities = 2 - np.linspace(0, spread, 100), both(rng.uniform(0.006, most, 100))
    ranking = rerank(scores, probabilities, policy(method, prices=prices))
    assert (ranking.outcome, ranking.order.tolist()) == ("relaxed", list(range(100)))


@OURS
def test_beside_one_likely_member_the_others_keep_their_order(method):
    chances = np.random.default_rng(0).uniform(0.006, 0.06, 100)
    chances[30] = 0.95
    order = rerank(2 - np.linspace(0, 0.01, 100), both(chances), policy(method)).order.tolist()
    assert order.index(30) < 3
    assert [item for item in order if item != 30] == [*range(30), *range(31, 100)]


@OURS
@pytest.mark.parametrize("boost", [1e5, 1e9, 1e30])
@pytest.mark.parametrize("added", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_size_of_a_boost_does_not_change_the_order(method, boost, added, seed):
    rng = np.random.default_rng(seed)
    scores, probabilities = np.sort(1 + rng.random(100))[::-1], both(rng.beta(0.3, 0.5, 100))
    probabilities[:3] = both(np.array([0.0, 1, 0]))

    def top(size):
        boosted = scores[:3] + size * np.array([3, 2, 1]) if added else scores[:3] * size
        chosen = policy(method, top_n=20, tolerance=1.05)
        return rerank(np.r_[boosted, scores[3:]], probabilities, chosen).order[:20].tolist()

    order, mild = top(boost), top(300)
    assert order[:3] == [0, 1, 2]
    assert sorted(order) == sorted(mild)
    assert len({3, 4, 5, 6, 7} & set(order)) >= 3


@pytest.mark.parametrize("boost", [1e5, 1e7])
def test_the_lp_is_still_exact_below_boosted_hits(boost):
    rng = np.random.default_rng(0)
    scores, probabilities = rng.random(60), both(np.r_[0, 1, 0, rng.beta(0.3, 0.9, 57)])
    weights, upper = (
        1 / np.log2(np.arange(2, 22)),
        np.ceil(np.arange(1, 21)[:, None] / [2, 2]) + 0.3,
    )
    mild, wild = (np.outer(scores + np.r_[3, 2, 1, [0] * 57] * b, weights) for b in (100, boost))
    fractions = solve_lp(wild, probabilities, upper).fractions
    assert np.vdot(mild, fractions) == pytest.approx(
        optimum(plain_lp(mild, probabilities, upper)), abs=1e-4
    )
