"""People who have one attribute and lack another."""

import numpy as np
import pytest

from dev.populations import PartlyKnown
from noisyrank import InputError, Policy, rerank, tune

TARGETS = {"gender": ["woman", "man"], "race": ["a", "b"]}
POLICIES = [
    {"method": "risk_aware"},
    {"method": "risk_aware", "turns": 4},
    {"method": "noise_resilient", "turns": 4},
]


def window(rng, missing):
    chances = rng.beta(0.3, 0.3, (40, 2))
    lacking = rng.random((40, 2)) < missing
    chances[lacking] = 0.5
    return (
        rng.random(40) + 3,
        np.repeat(chances, 2, axis=1) * [1, -1, 1, -1] + [0, 1, 0, 1],
        lacking,
    )


def test_a_woman_with_no_race_is_promoted_as_if_she_had_one():
    policy = Policy(targets=TARGETS, shares="equal", method="risk_aware", top_n=2)
    probabilities = [[0, 1, 1, 0], [0, 1, 1, 0], [1, 0, 0.5, 0.5]]
    lacking = [[False, False], [False, False], [False, True]]
    ranking = rerank([10, 9.9, 9.8], probabilities, policy, unknown=lacking)
    assert ranking.order.tolist() == [0, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize("settings", POLICIES, ids=str)
def test_they_get_their_due_and_keep_what_they_had(settings):
    found = PartlyKnown.measure(600, seed=3, **settings)
    assert found.women_without_race >= 0.85
    assert found.kept >= 0.9
    assert found.smaller_races >= 0.68


@pytest.mark.parametrize("settings", [*POLICIES, {"method": "noise_resilient"}], ids=str)
def test_with_nobody_known_in_part_both_shapes_of_mask_give_one_order(settings):
    rng, policy = np.random.default_rng(0), Policy(targets=TARGETS, shares="equal", **settings)
    for at in range(20):
        scores, probabilities, _ = window(rng, 0)
        unknown = rng.random(40) < 0.2
        orders = [
            rerank(scores, probabilities, policy, unknown=mask, turn=at % policy.turns).order
            for mask in (unknown, np.column_stack([unknown, unknown]))
        ]
        assert orders[0].tolist() == orders[1].tolist()


@pytest.mark.parametrize("shares", ["equal", "candidates"])
def test_the_wholly_unknown_stay_and_the_order_of_the_rows_does_not_matter(shares):
    rng = np.random.default_rng(1)
    policy = Policy(targets=TARGETS, method="risk_aware", shares=shares)
    for _ in range(20):
        scores, probabilities, lacking = window(rng, 0.4)
        order = rerank(scores, probabilities, policy, unknown=lacking).order
        original = np.argsort(-scores)
        held = lacking.all(axis=1)[original[:10]]
        assert order[:10][held].tolist() == original[:10][held].tolist()
        again = rerank(scores[original], probabilities[original], policy, unknown=lacking[original])
        assert original[again.order].tolist() == order.tolist()


@pytest.mark.slow
def test_tuning_counts_on_moving_them():
    """Every woman lacks a race, so if they were held no price could buy them any exposure."""
    rng, searches = np.random.default_rng(2), []
    for _ in range(60):
        women, race = rng.random((2, 40)) < 0.5
        first_race = np.where(women, 0.5, race)
        probabilities = np.column_stack([women, ~women, first_race, 1 - first_race])
        lacking = np.column_stack([np.zeros(40, dtype=bool), women])
        searches.append((10 + 0.2 * (rng.normal(size=40) - women), probabilities, lacking))
    assert (
        tune(
            Policy(targets=TARGETS, shares="equal", method="risk_aware"), searches
        ).prices.out_of_reach
        == ()
    )


@pytest.mark.parametrize("mask", [[[True]] * 2, [[0, 2]] * 2, [[True, False], [True]]])
def test_a_mask_of_another_shape_is_refused(mask):
    with pytest.raises(InputError, match="unknown must be"):
        rerank([2, 1], [[1, 0, 1, 0]] * 2, Policy(targets=TARGETS, shares="equal"), unknown=mask)
