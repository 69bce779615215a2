"""A query's turns, through every door."""

from collections import Counter

import pytest

from tests.stack.harness import DOORS, WINDOW, ids


def search(stack, door, unit, body=None, **controls):
    given = {"policy": "rotating", **controls} | ({"unit": unit} if unit else {})
    response = stack.search(door, body, controls=given)
    return response["ext"]["noisyrank"].get("turn"), ids(response)


@pytest.mark.parametrize("unit", [None, "ada", "grace", 7])
def test_a_users_pages_agree_at_every_door(stack, unit):
    turn, whole = search(stack, "wrapper", unit, {"size": WINDOW})
    assert (turn is None) == (unit is None)
    for door in DOORS:
        pages = [search(stack, door, unit, {"from": at, "size": 5}) for at in (0, 5, 10)]
        assert pages == [(turn, whole[at : at + 5]) for at in (0, 5, 10)]


def test_users_are_spread_over_the_turns_and_each_turn_is_one_page(stack):
    served = [search(stack, "wrapper", f"user {n}") for n in range(120)]
    counts = Counter(turn for turn, _ in served)
    assert sorted(counts) == [0, 1, 2, 3]
    assert min(counts.values()) >= 15
    assert len({(turn, *page) for turn, page in served}) == 4
    assert len({page[0] for _, page in served}) > 1


def test_one_user_gets_different_turns_of_different_queries(stack):
    bodies = ({"query": {"term": {"years": n}}} for n in range(20))
    assert len({search(stack, "wrapper", "ada", body)[0] for body in bodies}) > 2


@pytest.mark.parametrize("door", DOORS)
def test_a_policy_with_one_ranking_names_no_turn(stack, door):
    assert "turn" not in stack.search(door)["ext"]["noisyrank"]
