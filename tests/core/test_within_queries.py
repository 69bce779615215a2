"""Protected groups, turns, and boosted hits."""

import itertools
from collections import Counter

import numpy as np
import pytest

from dev.populations import POPULATIONS
from dev.within_queries import measure
from noisyrank import InputError, Policy, PolicyError, metrics, rerank, tune
from tests.conftest import rank_turns

METHODS = ["risk_aware", "noise_resilient"]
SHARES = {"race": {"white": 0.8, "black": 0.12, "hispanic": 0.08}}
SMALLER = ["race:black", "race:hispanic"]


def led_by(groups):
    """Twenty sure hits with close scores. These groups lead, and the largest has the rest."""
    members = [*groups, *[0] * (20 - len(groups))]
    return np.linspace(10, 9, 20), 0.02 + 0.94 * np.eye(3)[members]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("turns", [1, 8])
def test_protected_groups_that_lead_a_list_stay_there(method, turns):
    policy, given = Policy(targets=SHARES, method=method, turns=turns), led_by([2, 2, 2, 1])
    assert rerank(*given, policy, turn=turns - 1).order[:4].tolist() != [0, 1, 2, 3]
    ranking = rerank(*given, policy.replace(protected=SMALLER), turn=turns - 1)
    assert sorted(ranking.order[:4]) == [0, 1, 2, 3]
    assert ranking.outcome != "relaxed"


@pytest.mark.parametrize("method", METHODS)
def test_protected_groups_are_still_lifted(method):
    policy = Policy(targets=SHARES, method=method, protected=SMALLER)
    assert 14 in rerank(*led_by([0] * 14 + [1, 2]), policy).order[:10]


def test_the_certificate_counts_only_the_sides_that_are_left():
    chances = np.array([0.9, 0.8, 0.3, 0.6])
    policy = Policy(
        targets={"g": ["a", "b"]}, shares="equal", protected=["g:a"], method="unconstrained"
    )
    breach = sum(
        np.where(world, chances, 1 - chances).prod()
        for world in map(np.array, itertools.product([False, True], repeat=4))
        if ((~world).cumsum() > [1, 1, 2, 2]).any()
    )
    certificate = rerank([4, 3, 2, 1], np.c_[chances, 1 - chances], policy).certify()
    assert certificate.breach_probability == pytest.approx(breach)


def test_an_attribute_with_no_protected_group_keeps_both_sides():
    policy = Policy(
        targets={"g": ["a", "b"], "h": ["c", "d"]},
        shares="equal",
        protected=["g:a"],
        top_n=2,
        max_relevance_loss=1,
    )
    probabilities = [[1, 0, 1, 0], [1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 0, 1]]
    assert rerank([4, 3, 2, 1], probabilities, policy).order[:2].tolist() == [0, 2]


def test_no_price_pushes_a_protected_group_down():
    policy = Policy(targets=SHARES, method="risk_aware", protected=SMALLER)
    given = led_by([2, 2, 2, 1])
    prices = tune(policy, [given] * 2).prices
    assert min(*prices.exposure.values(), *prices.first.values()) == 0
    assert prices.exposure["race:white"] == prices.first["race:white"] == 0
    assert not [miss for miss in prices.out_of_reach if "white" in miss]
    stale = {"exposure": {"race:white": 5, "race:hispanic": -5}}
    assert rerank(*given, policy.replace(prices=stale)).order[:4].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("method", METHODS)
def test_turns_share_out_first_place_by_the_targets(method):
    policy = Policy(targets={"g": {"a": 0.75, "b": 0.25}}, method=method, turns=16)
    member = np.arange(20) % 4 == 3
    given = np.linspace(10, 9.9, 20), 1.0 * np.c_[~member, member], policy
    firsts = [member[rerank(*given, turn=turn).order[0]] for turn in range(16)]
    assert 3 <= sum(firsts) <= 5


@pytest.mark.parametrize("method", METHODS)
def test_protected_groups_get_their_share_of_first_places_and_little_more(method):
    population = POPULATIONS["biased, close"]
    policy = population.policy(method)
    policy = policy.replace(turns=16, protected=policy.columns[1:])
    first = measure(population.searches(60, seed=4).windows(), policy).first
    assert 0.85 <= first[0] <= 1.15


@pytest.mark.parametrize("method", METHODS)
def test_the_budget_the_pins_and_unknown_documents_hold_in_every_turn(method):
    population = POPULATIONS["biased"]
    policy = population.policy(method).replace(turns=6, pinned=1, max_relevance_loss=0.02)
    for scores, probabilities, unknown, *_ in population.searches(4, seed=3).windows():
        for turn, pinned in zip(range(6), itertools.cycle([0, 2])):
            ranking = rerank(
                scores, probabilities, policy, unknown=unknown, pinned=pinned, turn=turn
            )
            top, held = ranking.order[:10], [*range(max(pinned, 1)), *np.flatnonzero(unknown[:10])]
            assert top[held].tolist() == held
            assert metrics.ndcg(scores, top, 10) >= 0.98 - 1e-12


@pytest.mark.slow
def test_turns_close_the_gaps_of_single_queries():
    population = POPULATIONS["biased, close"]
    windows, policy = population.searches(60, seed=4).windows(), population.policy("risk_aware")
    one, many = measure(windows, policy), measure(windows, policy.replace(turns=16))
    assert many.exposure_gap < min(0.05, one.exposure_gap / 2)
    assert many.first_gap < min(0.1, one.first_gap / 3)
    assert many.doubtful > one.doubtful


@pytest.mark.parametrize("method", METHODS)
def test_first_place_is_spread_among_a_groups_doubtful_members(method):
    """Whichever of them is first may truly be of the other group, in every turn alike."""
    policy = Policy(targets={"g": ["a", "b"]}, shares="equal", method=method, turns=16)
    chances = np.where(np.arange(30) % 2, 0.7, 0.02)
    given = np.linspace(10, 9.7, 30), np.c_[chances, 1 - chances], policy
    firsts = Counter(int(ranking.order[0]) for ranking in rank_turns(*given))
    assert chances[list(firsts.elements())].mean() == pytest.approx(0.5, abs=0.06)
    assert max(times for item, times in firsts.items() if item % 2) <= 4


@pytest.mark.parametrize("method", METHODS)
def test_turns_leave_alone_a_window_of_one_group(method):
    chances = np.random.default_rng(0).uniform(0, 0.1, 40)
    policy = Policy(targets={"g": ["a", "b"]}, shares="equal", method=method, turns=16)
    for ranking in rank_turns(np.linspace(10, 9.9, 40), np.c_[chances, 1 - chances], policy):
        assert ranking.order.tolist() == list(range(40))


@pytest.mark.parametrize("method", METHODS)
def test_turns_meet_the_targets_of_two_attributes_at_once(method):
    rng, targets = np.random.default_rng(0), {"g": {"a": 0.4, "b": 0.6}, "h": ["c", "d", "e"]}
    chances = np.hstack([rng.dirichlet([0.1, 0.3], 100), rng.dirichlet([0.3, 0.1, 0.1], 100)])
    policy = Policy(targets=targets, shares="equal", method=method, turns=16)
    turns = rank_turns(np.linspace(10, 9.5, 100), chances, policy)
    shown = chances[[ranking.order[:10] for ranking in turns]].mean(axis=0)
    shares, weights = [0.4, 0.6, *[1 / 3] * 3], 1 / np.log2(np.arange(2, 12))
    np.testing.assert_allclose(np.average(shown, axis=0, weights=weights), shares, atol=0.02)
    np.testing.assert_allclose(shown[0], shares, atol=0.05)


def test_a_very_small_group_keeps_first_places_where_it_leads():
    policy = Policy(targets={"g": {"a": 0.98, "b": 0.02}}, method="risk_aware", turns=16)
    member = np.arange(20) == 0
    given = np.linspace(10, 9.9, 20), 1.0 * np.c_[~member, member], policy
    assert sum(rerank(*given, turn=turn).order[0] == 0 for turn in range(16)) >= 6


@pytest.mark.parametrize("turn", [-1, 4, 1.0, True])
def test_a_turn_that_the_policy_lacks_is_refused(turn):
    with pytest.raises(InputError, match="turns are 0 to 3"):
        rerank(*led_by([]), Policy(targets=SHARES, turns=4), turn=turn)


def test_no_hits_have_every_turn():
    assert len(rerank([], np.empty((0, 3)), Policy(targets=SHARES, turns=4), turn=3).order) == 0


def test_a_policy_has_prices_or_turns():
    with pytest.raises(PolicyError, match="prices or turns"):
        Policy(targets=SHARES, turns=2, prices={"unsure": 1})
    with pytest.raises(PolicyError, match="prices or turns"):
        tune(Policy(targets=SHARES, turns=2), [led_by([])])
    with pytest.raises(PolicyError, match=r"protected: black is not a group .*race:black"):
        Policy(targets=SHARES, protected=["black"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boost", [15, 100, 1e4])
def test_a_boost_does_not_pay_for_losses_below_it(method, boost):
    scores, member = np.linspace(9, 1, 100), np.arange(100) >= 50
    policy = Policy(
        targets={"g": ["a", "b"]}, shares="equal", method=method, max_relevance_loss=0.05
    )
    boosted = scores + boost * (np.arange(100) < 3)
    order = rerank(boosted, 1.0 * np.c_[member, ~member], policy).order
    without_boost = np.minimum(scores, scores[3])
    assert sorted(order[:3]) == [0, 1, 2]
    assert 0.95 - 1e-9 <= metrics.ndcg(without_boost, order, 10) < 1
