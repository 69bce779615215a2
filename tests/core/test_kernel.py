"""The compiled twin against Python, which is its oracle."""

import os
import pickle
from collections import Counter

import numpy as np
import pytest

from noisyrank import InputError, Policy, SolverTimeout, _kernel, rerank
from noisyrank._rerank import kernel_declined
from tests.tools import lacking

pytestmark = pytest.mark.slow
SEARCHES = 500 * int(os.environ.get("NOISYRANK_FUZZ", 1))
POLICY = Policy(targets={"g": ["a", "b"]}, top_n=4)
SCORES, CHANCES = np.arange(8.0, 0, -1) + 50, np.repeat([[0.9, 0.1], [0.2, 0.8]], 4, axis=0)


@pytest.fixture
def in_python(monkeypatch):
    if not _kernel.installed:
        lacking("the compiled kernel, which needs cargo on PATH")

    def ranking(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(_kernel, "kernel", None)
            return rerank(*arguments, **options)

    return ranking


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
        **pick({}, {}, {"max_relevance_loss": pick(0, 0.01, 0.05, 0.3, 1)}),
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


def with_remedies(seed, arguments, options):
    """Sometimes add protected groups, turns, or hits that the policy pins."""
    rng, (*given, policy) = np.random.default_rng([seed, 1]), arguments
    if rng.random() < 0.3:
        policy = policy.replace(protected=[g for g in policy.groups if rng.random() < 0.4])
    if rng.random() < 0.1:
        policy = policy.replace(prices=None, turns=3, pinned=int(rng.integers(2)))
    return (*given, policy), options | {"turn": policy.turns - 1}


@pytest.mark.parametrize("part", range(4))
def test_it_gives_pythons_order_and_seldom_declines(in_python, part):
    seen = Counter()
    for seed in range(part * SEARCHES, (part + 1) * SEARCHES):
        arguments, options = search(seed)
        arguments, options = with_remedies(seed, arguments, options)
        found, expected = rerank(*arguments, **options), in_python(*arguments, **options)
        assert found.order.tolist() == expected.order.tolist(), seed
        assert found.outcome == expected.outcome, seed
        if not kernel_declined(found):
            seen[arguments[2].method, found.outcome] += 1
    assert seen.total() > 0.9 * SEARCHES
    assert len(seen) == 6, "each outcome of each method"


@pytest.mark.parametrize("seed", [91021, 102417])
def test_python_does_not_take_rounding_errors_for_broken_bounds(monkeypatch, seed):
    monkeypatch.setattr(_kernel, "kernel", None)
    arguments, options = search(seed)
    assert rerank(*arguments, **options).outcome == "reranked"


@pytest.mark.parametrize("seed", [26265, 33654, 35436, 80761, 266191, 281040, 405773, 417113])
def test_what_highs_tolerances_decide_is_left_to_python(in_python, seed):
    arguments, options = search(seed)
    ranking, expected = rerank(*arguments, **options), in_python(*arguments, **options)
    assert (ranking.order.tolist(), ranking.outcome) == (expected.order.tolist(), expected.outcome)


def test_a_choice_between_equals_is_left_to_python(in_python):
    """Items 1 and 2 add the same relevance for the same count as a half each of 0 and 3."""
    scores, share = [4.0, 3, 2, 1], np.array([0.9, 0.7, 0.5, 0.3])
    policy = Policy(targets={"g": {"a": 0.3, "b": 0.7}}, top_n=2)
    arguments = scores, np.c_[share, 1 - share], policy
    assert kernel_declined(rerank(*arguments))
    assert rerank(*arguments).order.tolist() == in_python(*arguments).order.tolist()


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
        {"policy": POLICY.replace(shares="collection")},
    ],
)
def test_bad_input_gets_pythons_error(in_python, change):
    arguments = {"scores": SCORES, "probabilities": CHANCES, "policy": POLICY} | change
    with pytest.raises(InputError) as expected:
        in_python(**arguments)
    with pytest.raises(InputError) as raised:
        rerank(**arguments)
    assert str(raised.value) == str(expected.value)


@pytest.mark.parametrize("method", ["noise_resilient", "risk_aware"])
def test_it_keeps_the_time_limit(in_python, method):
    with pytest.raises(SolverTimeout):
        rerank(SCORES, CHANCES, POLICY.replace(method=method), time_limit=1e-9)


def test_the_certificate_is_pythons_whatever_becomes_of_the_arrays(in_python):
    scores, chances = SCORES[::-1].copy()[::-1], np.asfortranarray(CHANCES)
    ranking = pickle.loads(pickle.dumps(rerank(scores, chances, POLICY)))
    kept = rerank(scores, chances, POLICY)
    scores[:], chances[:] = 0, 0.5
    assert ranking.certify() == kept.certify() == in_python(SCORES, CHANCES, POLICY).certify()
