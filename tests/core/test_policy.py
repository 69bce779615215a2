import math
import pickle
from typing import get_args

import numpy as np
import pytest

from noisyrank import Policy, PolicyError, rerank
from noisyrank._policy import Method, ignored_settings
from noisyrank._problem.bounds import gamma, prefix_bounds
from noisyrank._problem.groups import resolve_groups

EQUAL = {"gender": {"woman": 0.5, "man": 0.5}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"targets": {"gender": {"woman": 0.3, "man": 0.3}}}, "gender: the shares add up to 0.6"),
        ({"targets": {"gender": {"woman": 0.8, "man": 0.8}}}, "add up to 1.6"),
        ({"targets": {"gender": {"woman": -0.5, "man": 1.5}}}, "gender.woman is -0.5"),
        ({"targets": {"gender": {"woman": math.nan, "man": 0.5}}}, "targets.gender.*NaN"),
        ({"targets": {"gender": ["woman"]}}, "two or more"),
        ({"targets": {}}, "targets is empty"),
        ({"topn": 3}, "topn: unknown key .did you mean top_n"),
        ({"tolerance": 0.9}, "tolerance: input should be greater than or equal to 1"),
        ({"window": 5}, "at least top_n"),
        ({"intersections": [["gender", "race"]]}, "intersections"),
        ({"prior": {"gender": {"woman": 1}}}, "prior.gender"),
        ({"targets": {"a": list(map(str, range(65)))}}, "limit is 64"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(PolicyError, match=message) as caught:
        Policy(**{"targets": EQUAL, **settings})
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_ceiling_ignores_float_error():
    bounds = prefix_bounds(np.array([0.1, 0.9]), 10, Policy(targets=EQUAL, tolerance=3))
    assert bounds.upper[:, 0].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3, 3]


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("heuristic", 1 / 20),
        ("proved", 0.75 * 12 * math.log(1000)),
        ("proved_linear", 0.75 * math.sqrt(math.log(1000))),
        ("proved_weighted", 0.75 * 2 * math.log(1000)),
        ("none", 0),
    ],
)
def test_each_form_of_gamma(form, expected):
    policy = Policy(targets=EQUAL, gamma=form, c=4, delta=0.1)
    upper = prefix_bounds(np.array([0.5, 0.5]), 25, policy).upper
    assert gamma(upper, policy)[-1] == pytest.approx(expected / math.sqrt(13))


def test_a_share_of_zero_is_left_out_of_gamma():
    assert gamma(np.array([[0.0, 4.0]]), Policy(targets=EQUAL)) == pytest.approx([1 / 40])


@pytest.mark.parametrize(
    ("source", "expected"),
    [("equal", 0.5), ("candidates", 0.25), ("collection", 0.1), ("matches", 0.1)],
)
def test_listed_groups_take_their_shares_from_the_source(source, expected):
    policy = Policy(targets={"gender": ["woman", "man"]}, shares=source)
    ranking = rerank([2, 1], [[0.5, 0.5], [0, 1]], policy, collection_shares=[0.1, 0.9])
    assert ranking._problem.groups.shares == pytest.approx([expected, 1 - expected])


def test_intersections_are_products():
    policy = Policy(
        targets=EQUAL | {"age": {"young": 0.2, "old": 0.8}}, intersections=[["gender", "age"]]
    )
    groups = resolve_groups([[0.9, 0.1, 0.3, 0.7]], policy)
    assert groups.probabilities[0, 4:] == pytest.approx([0.27, 0.63, 0.03, 0.07])
    assert groups.shares[4:] == pytest.approx([0.1, 0.4, 0.1, 0.4])
    assert policy.groups[5] == "gender:woman & age:old"


@pytest.mark.parametrize("given", [{}, {"max_relevance_loss": 1}, {"max_relevance_loss": 0.2}])
def test_the_budget_survives_every_copy(given):
    policy = Policy(targets=EQUAL, **given)
    copies = [
        policy.replace(),
        Policy(**policy.model_dump()),
        Policy(**policy.model_dump(exclude_defaults=True)),
        Policy.model_validate_json(policy.model_dump_json()),
        pickle.loads(pickle.dumps(policy)),
    ]
    assert {copy.budget for copy in copies} == {policy.budget}
    assert policy.max_relevance_loss == given.get("max_relevance_loss", 0.05)
    assert (policy.budget is None) == (policy.max_relevance_loss == 1)
    assert (policy == Policy(targets=EQUAL, max_relevance_loss=0.05)) == (not given)


@pytest.mark.parametrize("method", get_args(Method))
@pytest.mark.parametrize(
    "setting", [{"max_relevance_loss": 0}, {"turns": 4}, {"protected": ["g:a"]}]
)
def test_a_setting_is_called_ignored_exactly_when_it_changes_no_order(method, setting):
    plain = Policy(targets={"g": ["a", "b"]}, method=method)
    changed, rng, differs = plain.replace(**setting), np.random.default_rng(0), False
    for lead in (-1, 1) * 3:
        chances = rng.beta(0.3, 0.3, 30)
        given = 9 + rng.random(30) + lead * chances, np.c_[chances, 1 - chances]
        first = rerank(*given, plain, seed=0).order.tolist()
        differs |= first != rerank(*given, changed, seed=0, turn=changed.turns - 1).order.tolist()
    assert bool(ignored_settings(changed)) != differs
