"""Who gains and who loses over many searches, with and without tuning."""

import numpy as np
import pytest

from dev.populations import POPULATIONS, Population
from noisyrank import InputError, Policy, PolicyError, tune

TWO = Policy(targets={"a": {"x": 0.3, "y": 0.7}}, method="risk_aware", top_n=4)


@pytest.mark.slow
@pytest.mark.parametrize("population", POPULATIONS.values(), ids=POPULATIONS)
def test_untuned_it_is_closer_and_no_small_group_vanishes(population):
    searches = population.searches(1000, seed=5)
    before, after = (searches.card(population.policy(m)) for m in ("unconstrained", "risk_aware"))
    assert after.closeness >= 0.82
    assert after.unknown == 1
    assert (after.first == before.first).all()
    assert (after.exposure[1:] >= (before.exposure[1:] if population.advantage else 0.78)).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["risk_aware", "noise_resilient"])
def test_tuned_each_group_gets_its_share_of_other_searches(method):
    population = Population(0.5, 0.1, (0.7, 0.18, 0.08, 0.04))
    policy, searches = population.policy(method), population.searches(1500, seed=1)
    tuned = population.searches(1500, seed=2).tune(policy)
    before, after = searches.card(population.policy("unconstrained")), searches.card(tuned)
    assert before.exposure.min() < 0.55
    assert after.exposure.min() >= 0.85
    assert after.first.min() >= 0.75
    assert after.doubtful >= 0.75
    assert after.unknown == 1
    assert after.closeness > before.closeness + 0.04


def searches(member_score, member_chance=1.0):
    chances = np.r_[np.zeros(6), np.full(6, member_chance)]
    scores = np.r_[np.linspace(1, 0.99, 6), np.full(6, member_score)]
    return [(scores, np.c_[chances, 1 - chances], None)] * 2


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (searches(0.1), "a budget of 5% does not buy more"),
        (searches(0.98, 0.01), "the windows hold too few such documents"),
    ],
)
def test_it_says_what_is_out_of_reach_and_why(sample, cause):
    exposure, first = tune(TWO, sample).prices.out_of_reach
    assert exposure.startswith("exposure of a:x is ")
    assert first.startswith("first place of a:x is ")
    assert exposure.endswith(f"against a target of 30.0%: {cause}")


def test_a_tuned_policy_repeats_and_survives_json():
    tuned = tune(TWO.replace(max_relevance_loss=0.05), searches(0.9))
    assert tuned == tune(tuned, searches(0.9))
    assert Policy.model_validate_json(tuned.model_dump_json()) == tuned != TWO
    with pytest.raises(PolicyError, match="a:x is not a group of targets: tune again"):
        tuned.replace(targets={"b": ["x", "y"]})


@pytest.mark.parametrize(
    ("policy", "sample", "message"),
    [
        (TWO, [], "at least one search"),
        (TWO, [*searches(1), ([1], [[2, 0]], None)], r"searches\[2\]: probabilities"),
        (TWO, [np.zeros(3)], r"searches\[0\] must be"),
        (TWO.replace(method="csv"), searches(1), "csv cannot be tuned"),
    ],
)
def test_bad_input_is_named(policy, sample, message):
    with pytest.raises(InputError, match=message):
        tune(policy, sample)
