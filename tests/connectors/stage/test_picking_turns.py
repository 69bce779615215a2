"""A user's turn survives small changes to the window."""

import numpy as np
import pytest

from noisyrank_connectors._stage.ranking.turns import pick_turn

USERS = [f"user-{number}" for number in range(1600)]


def turns(keys):
    return np.array([pick_turn(keys, b"policy", user, 16) for user in USERS])


def chi_square(counts):
    return ((counts - counts.mean()) ** 2 / counts.mean()).sum()


@pytest.mark.parametrize("size", [20, 100])
def test_few_users_change_turn_when_the_window_changes_a_little(size):
    keys = [f"doc-{number}" for number in range(size)]
    changes = {
        "the last two swapped": [*keys[:-2], keys[-1], keys[-2]],
        "the last replaced": [*keys[:-1], "new"],
        "the first two swapped": [keys[1], keys[0], *keys[2:]],
    }
    before = turns(keys)
    changed = {name: float((turns(each) != before).mean()) for name, each in changes.items()}
    print(size, changed)
    assert max(changed.values()) < 0.05


@pytest.mark.parametrize("size", [1, 3, 100])
def test_turns_are_evenly_used_and_unrelated_between_queries(size):
    first, second = (turns([f"{query}{n}" for n in range(size)]) for query in "ab")
    assert chi_square(np.bincount(first, minlength=16)) < 37.7  # The 99.9th percentile.
    assert chi_square(np.bincount(16 * first + second, minlength=256)) < 330.5


def test_queries_that_share_a_third_of_their_hits_seldom_share_a_turn():
    first, second = (
        turns([f"{'' if n % 3 == 0 else query}{n}" for n in range(100)]) for query in "ab"
    )
    assert (first == second).mean() < 2 / 16
