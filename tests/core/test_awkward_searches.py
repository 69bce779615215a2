"""What every ranking promises, over searches that are made to be awkward."""

import os
import pickle
from collections import Counter

import numpy as np
import pytest

from noisyrank import InputError, Policy, SolverTimeout, metrics, rerank
from tests.conftest import rank_turns

SEARCHES = 200 * int(os.environ.get("NOISYRANK_FUZZ", 1))
SCORES = np.linspace(8, 1, 8)
CHANCES = np.array([[0.1, 0.9]] * 4 + [[0.97, 0.03]] * 4)
POLICY = Policy(targets={"g": ["a", "b"]}, shares="equal", top_n=4)


def search(seed):
    """A search and a policy, with every setting and every kind of awkward input in play."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    items = pick(2, 7, 30, 100, 100, 200)
    scores = pick(
        rng.random(items),
        rng.normal(size=items),
        rng.lognormal(0, 3, items),
        rng.gamma(9, 1, items).round(1),
        rng.integers(3, size=items).astype(float),
        np.ones(items),
        0.8 + 1e-6 * rng.random(items),
        rng.random(items) + 1e4 * (rng.random(items) < 0.03),
    )
    if seed % 7 == 3:
        scores[seed % items :] = -3.4e38
    targets, columns = {}, []
    for name, size in enumerate(pick([2], [2], [2], [3], [6], [2, 2], [2, 4])):
        mix = rng.dirichlet(np.full(size, 3.0))
        chances = rng.dirichlet(mix * pick(0.3, 1, 10), items)
        rounded = np.diff(chances.cumsum(axis=1).round(pick(1, 4)), prepend=0).clip(0, 1)
        columns += [pick(chances, rounded, rounded, np.eye(size)[chances.argmax(1)], chances * 0.9)]
        groups = [f"g{group}" for group in range(size)]
        targets[f"a{name}"] = pick(groups, dict(zip(groups, mix.tolist(), strict=True)))
    probabilities, unknown = np.hstack(columns), rng.random(items) < pick(0, 0, 0.3)
    mean = probabilities.mean(axis=0)
    probabilities[unknown] = mean
    policy = Policy(
        targets=targets,
        intersections=pick([], [list(targets)]) if len(targets) > 1 else [],
        method=pick("noise_resilient", "risk_aware"),
        top_n=pick(1, 3, 10, 10, 10, 25),
        shares=pick("equal", "collection", "candidates"),
        tolerance=pick(1, 1, 1.3),
        lower_tolerance=pick(0, 0, 0.7, 1),
        position_weighted=pick(False, False, True),
        gamma=pick("heuristic", "heuristic", "none"),
        draws=pick(1, 32, 32),
        relevance=pick("score", "score", "rank"),
        **pick({"max_relevance_loss": 1}, {}, {"max_relevance_loss": pick(0, 0.01, 0.05, 0.3, 1)}),
    )
    if rng.random() < 0.3:
        exposure, first = ({g: rng.normal(0, 0.05) for g in policy.groups} for _ in range(2))
        policy = policy.replace(prices={"exposure": exposure, "first": first, "unsure": 0.02})
    options = {
        "seed": int(rng.integers(2**64, dtype=np.uint64)) >> pick(0, 40),
        "collection_shares": mean,
        "time_limit": None,
        "unknown": unknown,
        "pinned": pick(0, 0, 0, 2),
    }
    return (scores, probabilities, policy), options


def with_remedies(seed, policy):
    """Sometimes add protected groups, turns, or hits that the policy pins."""
    rng = np.random.default_rng([seed, 1])
    if rng.random() < 0.3:
        policy = policy.replace(protected=[g for g in policy.groups if rng.random() < 0.4])
    if rng.random() < 0.3:
        policy = policy.replace(prices=None, turns=3, pinned=int(rng.integers(2)))
    if rng.random() < 0.03:
        policy = policy.replace(top_n=60)
    return policy


@pytest.mark.parametrize("part", range(4))
def test_every_turn_is_a_permutation_that_keeps_the_budget_and_the_held_hits(part):
    seen = Counter()
    for seed in range(part * SEARCHES, (part + 1) * SEARCHES):
        (scores, probabilities, policy), options = search(seed)
        policy = with_remedies(seed, policy)
        original, top_n = np.argsort(-scores, kind="stable"), policy.top_n
        held = np.arange(len(scores)) < min(max(options["pinned"], policy.pinned), top_n)
        held |= options["unknown"][original]
        rankings = rank_turns(scores, probabilities, policy, **options)
        assert len(rankings) == policy.turns
        for ranking in rankings:
            order = ranking.order
            assert sorted(order) == list(range(len(scores))), seed
            assert (order == original)[:top_n][held[:top_n]].all(), seed
            assert not set(order[:top_n]) & set(original[top_n:][held[top_n:]]), seed
            if ranking.outcome != "relaxed":
                assert (ranking.outcome == "already_fair") == (order == original).all(), seed
            if policy.relevance == "score":
                assert metrics.ndcg(scores, order, top_n) >= 1 - policy.max_relevance_loss - 1e-9, (
                    seed
                )
            seen[policy.method, ranking.outcome] += 1
    assert len(seen) == 6, "each outcome of each method"


@pytest.mark.parametrize("seed", [91021, 102417])
def test_rounding_errors_are_not_taken_for_broken_bounds(seed):
    arguments, options = search(seed)
    assert rerank(*arguments, **options).outcome == "reranked"


def test_what_is_remembered_of_one_policy_changes_no_order_of_another():
    searches = [search(seed) for seed in range(150)]
    forwards = [rerank(*given, **options).order.tolist() for given, options in searches]
    for seed in reversed(range(150)):
        given, options = search(seed)
        assert rerank(*given, **options).order.tolist() == forwards[seed]


@pytest.mark.parametrize(
    "change",
    [
        {"scores": [*SCORES[1:], np.nan]},
        {"scores": SCORES[1:]},
        {"probabilities": CHANCES * 1.05},
        {"probabilities": CHANCES - 0.15},
        {"probabilities": CHANCES[:, :1]},
        {"probabilities": [["x", "y"]] * 8},
        {"unknown": np.zeros(7, bool)},
        {"pinned": -1},
        {"pinned": True},
    ],
)
def test_bad_input_is_refused(change):
    with pytest.raises(InputError):
        rerank(**{"scores": SCORES, "probabilities": CHANCES, "policy": POLICY} | change)


@pytest.mark.parametrize("turns", [1, 4])
@pytest.mark.parametrize("method", ["noise_resilient", "risk_aware"])
def test_it_keeps_the_time_limit(method, turns):
    with pytest.raises(SolverTimeout):
        rerank(SCORES, CHANCES, POLICY.replace(method=method, turns=turns), time_limit=1e-9)


def test_the_certificate_is_the_same_whatever_becomes_of_the_arrays():
    scores, chances = SCORES[::-1].copy()[::-1], np.asfortranarray(CHANCES)
    ranking = pickle.loads(pickle.dumps(rerank(scores, chances, POLICY)))
    kept = rerank(scores, chances, POLICY)
    scores[:], chances[:] = 0, 0.5
    assert ranking.certify() == kept.certify() == rerank(SCORES, CHANCES, POLICY).certify()
