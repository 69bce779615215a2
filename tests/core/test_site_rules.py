"""Caps, held hits and a site's own attention, against brute force and independent counts."""

import itertools
from collections import Counter

import numpy as np
import pytest

from dev.populations import POPULATIONS
from noisyrank import InputError, Policy, PolicyError, metrics, rerank, tune
from tests.conftest import rank_turns

HALF = {"gender": {"woman": 0.5, "man": 0.5}}
STEEP = [0.55**j for j in range(1, 11)]
METHODS = (
    "noise_resilient",
    "risk_aware",
    "csv",
    "sj",
    "mc",
    "det_greedy",
    "det_const_sort",
    "fa_ir",
)


def dcg(scores, tops):
    tops = np.asarray(tops)
    return scores[tops] @ (1 / np.log2(np.arange(2, tops.shape[-1] + 2)))


def most_alike(values, top):
    listed = (values[at] if isinstance(values[at], list) else [values[at]] for at in top)
    return max(Counter(v for each in listed for v in each if v is not None).values(), default=0)


@pytest.mark.parametrize("seed", range(150))
def test_caps_and_held_hits_hold_under_every_method_and_turn(seed):
    rng = np.random.default_rng(seed)
    size, top_n, cap = int(rng.integers(60, 120)), int(rng.integers(2, 15)), int(rng.integers(2, 4))
    scores, women = rng.permutation(rng.gamma(20, size=size)), rng.beta(0.3, 0.6, size)
    firms = [None if rng.random() < 0.1 else int(rng.zipf(1.3)) for _ in range(size)]
    tags = [rng.choice(40, rng.integers(3), replace=False).tolist() for _ in range(size)]
    fields = {"firm": firms, "tag": tags} if seed % 3 == 0 else {"firm": firms}
    by_score = np.argsort(-scores)
    hold = by_score[rng.choice(2 * top_n, rng.integers(cap + 1), replace=False)].tolist()
    method = METHODS[seed % 2 if seed % 5 else seed // 5 % len(METHODS)]
    policy = Policy(
        targets=HALF,
        top_n=top_n,
        method=method,
        max_per=dict.fromkeys(fields, cap),
        turns=int(rng.choice([1, 8])),
        max_relevance_loss=float(rng.choice([0.01, 0.05, 1])),
    )
    given = scores, np.c_[women, 1 - women], policy, seed, rng.random(size) < 0.1
    free = policy.replace(method="noise_resilient", turns=1, max_relevance_loss=1, tolerance=100)
    [best] = rank_turns(*given[:2], free, hold=hold, fields=fields)
    for ranking in rank_turns(*given, hold=hold, fields=fields):
        order, top = ranking.order, ranking.order[:top_n]
        assert sorted(order) == list(range(size))
        assert all((order == item).argmax() == (by_score == item).argmax() for item in hold)
        assert all(most_alike(values, top) <= cap for values in fields.values())
        rest = [item for item in order[top_n:] if item not in hold]
        assert (np.diff(scores[rest]) <= 0).all()
        if method in METHODS[:2]:
            least = (1 - policy.max_relevance_loss) * dcg(scores, best.order[:top_n])
            assert dcg(scores, top) >= least - 1e-9


@pytest.mark.parametrize("budget", [1, 0.05])
@pytest.mark.parametrize("tolerance", [1, 100])
@pytest.mark.parametrize("caps", [1, 2])
def test_a_capped_ranking_is_within_one_percent_of_the_best(caps, tolerance, budget):
    compared = 0
    for rng in map(np.random.default_rng, range(80)):
        size, top_n, cap = int(rng.integers(6, 9)), int(rng.integers(3, 6)), int(rng.integers(1, 3))
        scores = np.sort(rng.uniform(0.2, 1, size))[::-1]
        groups = np.eye(2)[(rng.random(size) < 0.65).astype(int)]
        fields = {f"field{at}": rng.integers(4, size=size) for at in range(caps)}
        settings = {"tolerance": tolerance, "max_relevance_loss": budget}
        policy = Policy(targets=HALF, top_n=top_n, max_per=dict.fromkeys(fields, cap), **settings)
        ranking = rerank(scores, groups, policy, fields=fields)

        tops = np.array(list(itertools.permutations(range(size), top_n)))
        counts = np.hstack([np.eye(4)[values[tops]].sum(axis=1) for values in fields.values()])
        tops = tops[counts.max(axis=1) <= cap]
        if not len(tops):
            assert ranking.outcome == "relaxed"
            continue
        upper, worth = np.ceil(tolerance * np.arange(1, top_n + 1) / 2)[:, None], dcg(scores, tops)
        is_fair = (groups[tops].cumsum(axis=1) <= upper).all(axis=(1, 2))
        top = ranking.order[:top_n]
        assert top.tolist() in tops.tolist()
        if (allowed := worth[is_fair & (worth >= (1 - budget) * worth.max())]).size:
            assert (groups[top].cumsum(axis=0) <= upper).all()
            assert dcg(scores, top) >= 0.99 * allowed.max()
            compared += 1
    assert compared > 20


@pytest.mark.parametrize("method", METHODS[:2])
def test_the_cap_comes_before_the_targets_and_outside_the_budget(method):
    scores, women = [9, 8, 7, 6, 2, 1], np.array([0, 1, 1, 1, 0, 0])
    policy = Policy(targets=HALF, top_n=4, max_per={"firm": 2}, method=method)
    ranking = rerank(scores, np.c_[women, 1 - women], policy, fields={"firm": "aaaabc"})
    assert (ranking.order.tolist(), ranking.outcome) == ([0, 1, 4, 5, 2, 3], "relaxed")


def test_too_few_firms_fill_what_they_can_and_held_hits_outrank_a_cap():
    given = [6, 5, 4, 3, 2, 1], np.full((6, 2), 0.5), Policy(targets=HALF, max_per={"firm": 1})
    ranking = rerank(*given, fields={"firm": "aaabab"})
    assert (ranking.order.tolist(), ranking.outcome) == ([0, 3, 1, 2, 4, 5], "relaxed")
    ranking = rerank(*given, fields={"firm": "aabcde"}, hold=[0, 1])
    assert (ranking.order.tolist(), ranking.outcome) == ([0, 1, 2, 3, 4, 5], "relaxed")


@pytest.mark.parametrize("method", METHODS[:2])
def test_held_hits_count_towards_the_bounds(method):
    women = np.array([0, 0, 0, 0, 1, 1])
    policy = Policy(targets=HALF, top_n=4, method=method, max_relevance_loss=1)
    order = rerank(np.linspace(9, 8.9, 6), np.c_[women, 1 - women], policy, hold=[3]).order
    assert order.tolist() == [0, 4, 5, 3, 1, 2]


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ({}, "give each item's value"),
        ({"fields": {"firm": "a"}}, "has 1 values, but there are 2"),
        ({"fields": {"firm": [{}, {}]}}, "a text, a number or a list"),
        ({"fields": {"firm": "ab"}, "hold": [2]}, "from 0 to 1"),
        ({"fields": {"firm": "ab"}, "hold": [True, False]}, "from 0 to 1"),
    ],
)
def test_wrong_rules_are_named(rules, said):
    with pytest.raises(InputError, match=said):
        rerank([2, 1], np.eye(2), Policy(targets=HALF, max_per={"firm": 1}), **rules)


@pytest.mark.parametrize(
    "setting",
    [
        {"attention": [1, 0.5]},
        {"attention": [0] * 10},
        {"attention": [1, -1] * 5},
        {"max_per": {"firm": 0}},
        {"max_per": {"firm": True}},
    ],
)
def test_wrong_settings_are_refused(setting):
    with pytest.raises(PolicyError, match=next(iter(setting))):
        Policy(targets=HALF, **setting)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("world", ["neutral", "biased"])
def test_turns_that_know_the_curve_leave_a_smaller_gap(world, method):
    searches, policy = POPULATIONS[world].searches(25, seed=3), POPULATIONS[world].policy(method)

    def gap(told):
        gaps = []
        for scores, probabilities, unknown, _, counted in searches.windows():
            tops = [r.order[:10] for r in rank_turns(scores, probabilities, told, 0, unknown)]
            exposure = np.average(counted[tops].mean(axis=0), axis=0, weights=STEEP)
            gaps.append(np.abs(exposure - searches.shares).sum() / 2)
        return np.mean(gaps)

    assert gap(policy.replace(turns=16, attention=STEEP)) <= 0.7 * gap(policy.replace(turns=16))


def test_a_curve_has_no_scale_and_position_weighted_bounds_follow_it():
    grid, women = [4, 4, 4, 1, 1, 1], np.r_[np.zeros(6), np.ones(6)]
    given = np.linspace(9, 8.9, 12), np.c_[women, 1 - women]
    policy = Policy(targets=HALF, top_n=6, position_weighted=True, attention=grid, gamma="none")
    order = rerank(*given, policy).order
    assert (
        rerank(*given, policy.replace(attention=np.divide(grid, 9).tolist())).order == order
    ).all()
    weights = np.divide(grid, 4)
    assert ((1 - women[order[:6]]) @ weights) <= np.ceil(weights.sum() / 2)
    assert metrics.exposure(given[1][order[:6]], grid)[0] == pytest.approx(
        np.average(women[order[:6]], weights=grid)
    )


@pytest.mark.slow
def test_tuning_follows_the_curve_and_keeps_the_caps():
    rng = np.random.default_rng(0)

    def search():
        women = 1.0 * (rng.random(30) < 0.5)
        firms = {"firm": rng.integers(4, size=30)}
        return 10 + rng.normal(-1.5 * women) / 5, np.c_[women, 1 - women], None, firms

    curve, sample = [1, 0.1, 0.9, 0.1, 0.1], [search() for _ in range(40)]
    policy = Policy(targets=HALF, top_n=5, method="risk_aware", max_per={"firm": 2})
    tuned = tune(policy.replace(attention=curve), sample)
    tops = [rerank(s, p, tuned, fields=firms).order[:5] for s, p, _, firms in sample]
    pages = list(zip(sample, tops, strict=True))
    assert max(most_alike(each[3]["firm"], top) for each, top in pages) <= 2
    exposure = np.mean([np.average(each[1][top, 0], weights=curve) for each, top in pages])
    assert exposure == pytest.approx(0.5, abs=0.04)
