import functools
import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dev.plain_lp import optimum, plain_lp
from noisyrank import InputError, Policy, metrics, rerank
from noisyrank._methods.noise_resilient import _is_infeasible
from noisyrank._problem.bounds import relax
from noisyrank._problem.problem import make_problem
from noisyrank_analysis._paper.paper_data import both, paper_sources

UNLIMITED = functools.partial(Policy, shares="equal", max_relevance_loss=1)
POLICY = UNLIMITED(targets={"gender": {"woman": 0.5, "man": 0.5}}, top_n=6)
SKEWED = both(np.r_[np.zeros(10), np.ones(10)])


@example([1, 2e12, -1.6e15], 0)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=30), st.integers(0, 2**32)
)
def test_any_scores_give_a_permutation_whose_tail_falls(scores, seed):
    probabilities = both(np.random.default_rng(seed).random(len(scores)).round(1))
    order = rerank(scores, probabilities, POLICY, seed=seed).order.tolist()
    assert sorted(order) == list(range(len(scores)))
    assert order[6:] == sorted(order[6:], key=lambda item: (-scores[item], item))


@given(st.integers(0, 2**32), st.integers(2, 3))
def test_with_known_groups_it_is_the_brute_force_optimum(seed, groups):
    rng = np.random.default_rng(seed)
    scores, labels = rng.normal(size=7), np.eye(groups)[rng.integers(groups, size=7)]
    upper, weights = np.ceil(np.arange(1, 5) / groups)[:, None], 1 / np.log2(np.arange(2, 6))

    def badness(top):
        violation = np.maximum(labels[list(top)].cumsum(axis=0) - upper, 0).sum()
        return violation, -(scores[list(top)] @ weights)

    ranking = rerank(scores, labels, UNLIMITED(targets={"a": list("xyz"[:groups])}, top_n=4))
    best = min(map(badness, itertools.permutations(range(7), 4)))
    assert best[0] > 0 or badness(ranking.order[:4]) == pytest.approx(best)
    assert (ranking.outcome == "relaxed") == (best[0] > 0)


@pytest.mark.parametrize(
    "scores", [np.zeros(20), np.arange(20.0, 0, -1), -np.arange(20.0), np.repeat([2.0, 1.0], 10)]
)
def test_ties_and_signs_do_not_matter(scores):
    ranking = rerank(scores, SKEWED, POLICY)
    assert ranking.order[:8].tolist() == [0, 10, 1, 11, 2, 12, 3, 4]
    assert ranking.outcome == "reranked"


def test_a_fair_list_comes_back_unchanged_without_a_solve():
    ranking = rerank([4, 3, 2, 1], both(np.array([1, 0, 0.1, 0.9])), POLICY, time_limit=0)
    assert (ranking.outcome, ranking.order.tolist()) == ("already_fair", [0, 1, 2, 3])


@pytest.mark.parametrize("last", [9, 3, 1])
def test_a_lone_member_goes_as_high_as_the_budget_allows(last):
    scores = np.linspace(10, last, 11)
    ranking = rerank(scores, SKEWED[:11], POLICY.replace(max_relevance_loss=0.1))
    lists = (np.insert(np.arange(5), at, 10) for at in range(1, 6))
    assert ranking.order[:6].tolist() == next(
        top.tolist() for top in lists if metrics.ndcg(scores, top, 6) >= 0.9
    )
    assert ranking.outcome == "relaxed"


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("groups", [2, 3])
def test_most_bounds_that_cannot_be_met_are_known_without_a_solve(groups, weighted):
    rng, verdicts = np.random.default_rng(groups), []
    policy = Policy(
        targets={"a": list("xyz"[:groups])}, shares="equal", top_n=12, position_weighted=weighted
    )
    for _ in range(60):
        probabilities = rng.dirichlet(10 ** rng.uniform(-1.5, 0, groups), 20)
        problem = make_problem(np.arange(20.0, 0, -1), probabilities, policy, None, 0, None)
        bounds = relax(problem.bounds, probabilities, policy)
        program = plain_lp(np.ones((20, 12)), probabilities, bounds.upper, None, bounds.weights)
        verdicts.append((_is_infeasible(problem, bounds), optimum(program) is None))
    assert (True, False) not in verdicts
    assert (False, False) in verdicts
    assert verdicts.count((True, True)) > 3 * verdicts.count((False, True))


def test_a_share_of_zero_keeps_a_group_out():
    policy = UNLIMITED(targets={"gender": {"woman": 1, "man": 0}}, top_n=3)
    assert rerank(-np.arange(20), SKEWED, policy).order[:3].tolist() == [10, 11, 12]


def test_lower_bounds_bring_in_a_group_that_upper_bounds_would_not():
    labels, policy = (
        np.eye(3)[[0, 1] * 6 + [2] * 4],
        UNLIMITED(targets={"a": list("xyz")}, top_n=6, tolerance=1.5),
    )
    assert rerank(-np.arange(16), labels, policy).outcome == "already_fair"
    order = rerank(-np.arange(16), labels, policy.replace(lower_tolerance=1)).order
    assert order[:6].tolist() == [0, 1, 12, 2, 3, 13]


def test_overlapping_attributes_and_their_intersections_are_all_bounded():
    rng = np.random.default_rng(0)
    gender, age = (both((rng.random(300) < 0.25) * 1.0) for _ in range(2))
    policy = UNLIMITED(
        targets={"gender": ["w", "m"], "age": ["y", "o"]},
        intersections=[["gender", "age"]],
        top_n=12,
    )
    top = rerank(rng.random(300), np.hstack([gender, age]), policy).order[:12]
    assert (gender[top].T @ age[top]).tolist() == [[3, 3], [3, 3]]


def test_position_weighted_bounds_cap_exposure():
    policy = POLICY.replace(top_n=10, position_weighted=True, gamma="none")
    top, weights = rerank(-np.arange(20), SKEWED, policy).order[:10], 1 / np.log2(np.arange(2, 12))
    assert ((SKEWED[top, 1] * weights).cumsum() <= np.ceil(weights.cumsum() / 2)).all()
    assert (
        top.tolist() != rerank(-np.arange(20), SKEWED, POLICY.replace(top_n=10)).order[:10].tolist()
    )


def test_the_best_of_several_draws_overshoots_less_and_seeds_repeat():
    rng = np.random.default_rng(0)
    scores, probabilities = rng.random(100), both(rng.beta(0.3, 1.2, 100))

    def overshoot(draws, seed):
        top = rerank(scores, probabilities, POLICY.replace(top_n=20, draws=draws), seed=seed).order[
            :20
        ]
        return (probabilities[top].cumsum(axis=0) - np.ceil(np.arange(1, 21) / 2)[:, None]).max()

    single = [overshoot(1, seed) for seed in range(20)]
    assert single == [overshoot(1, seed) for seed in range(20)]
    assert len(set(single)) > 1
    assert np.mean([overshoot(32, seed) for seed in range(20)]) < np.mean(single)


@pytest.mark.parametrize(
    ("scores", "probabilities", "message"),
    [
        ([1, np.nan], SKEWED[:2], r"scores\[1\] is NaN"),
        ([1], [[np.nan, 0.5]], r"probabilities\[0, 0\] is NaN"),
        ([1], [[1.7, 0]], "is 1.7, but a probability lies between 0 and 1"),
        ([1, 2], [[0.25, 0.75]], "one row per score"),
        ([1], [[0.25, 0.5, 0.25]], "needs 2 columns: gender:woman, gender:man"),
        ([1], [0.25, 0.75], r"must be \(items, groups\)"),
        ([1], [[0.75, 0.75]], "add up to more than 1"),
        ([1], [["0.75x", 0.25]], "array of numbers"),
    ],
)
def test_bad_input_names_its_cause_but_no_probability(scores, probabilities, message):
    with pytest.raises(InputError, match=message) as caught:
        rerank(scores, probabilities, POLICY)
    assert "0.75" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "floor"), [("synthetic", 0.80), ("occupations", 0.66), ("chess", 0.66)]
)
def test_reaches_the_papers_fairness(name, floor, request):
    source = paper_sources(None if name == "synthetic" else request.getfixturevalue("data_folder"))[
        name
    ]
    rng, results = np.random.default_rng(0), []
    for seed in range(200):
        draw = source(rng, 500)
        policy = UNLIMITED(targets={"a": list("wxyz"[: draw.labels.shape[1]])}, top_n=25)
        top = rerank(draw.scores, draw.probabilities, policy, seed=seed).order[:25]
        results.append(metrics.risk_difference(draw.labels[top]))
    print(f"{name}: RD {np.mean(results):.3f}")
    assert np.mean(results) >= floor
