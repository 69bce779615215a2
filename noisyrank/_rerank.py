"""`rerank`: state the problem, run the policy's method on it, and report the outcome."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Indices
from noisyrank._certificate import Certificate, certify
from noisyrank._errors import InputError
from noisyrank._lp import deadline_after
from noisyrank._methods import METHODS
from noisyrank._policy import Policy
from noisyrank._problem import Problem, make_problem, price_vector
from noisyrank._turns import take_turns, turn_count

Outcome = Literal["reranked", "already_fair", "relaxed"]


@dataclass(frozen=True, eq=False)
class Ranking:
    """The result of `rerank`."""

    order: Indices
    """A permutation of the items: the top n, then the rest by falling score."""
    outcome: Outcome
    """`relaxed` means that the bounds are not met: the window or the budget did not allow it."""
    _problem: Problem = field(repr=False)

    def certify(self, confidence: float = 0.9, epsilon: ArrayLike = 0.0) -> Certificate:
        """Work out how this order stands against the policy's bounds on the true groups.

        `epsilon`, one value or one per depth, widens the bounds to U × (1 + ε), as in the paper.
        """
        problem = self._problem
        top, groups = np.argsort(problem.items)[self.order[: problem.positions]], problem.groups
        return certify(
            groups.probabilities[top], groups.blocks, problem.bounds, confidence, epsilon
        )


def rerank(
    scores: ArrayLike,
    probabilities: ArrayLike,
    policy: Policy,
    *,
    seed: int | None = 0,
    collection_shares: ArrayLike | None = None,
    time_limit: float | None = None,
    unknown: ArrayLike | None = None,
    pinned: int = 0,
    turn: int = 0,
) -> Ranking:
    """Order items so that every prefix of the top n keeps to the policy's bounds.

    `scores` is (m,), in any order; ties keep the order given. `probabilities` is (m, p), with the
    columns of `policy.columns`. `collection_shares`, (p,), gives listed groups their shares. By
    default they are those of these items. `unknown`, (m,), marks the rows that only carry a prior:
    they keep their places.
    For people who are known in part it may be (m, attributes), in the order of `policy.targets`.
    The `pinned` best-scoring items keep their places, and count towards the bounds.
    `turn`, from 0 to `policy.turns` − 1, picks one of the rankings that a query rotates among.
    The same seed gives the same order. After `time_limit` seconds it raises `SolverTimeout`.
    Input that cannot be used raises `InputError`.
    """
    if isinstance(turn, bool) or not (
        isinstance(turn, int | np.integer) and 0 <= turn < policy.turns
    ):
        raise InputError(f"turn is {turn!r}, but this policy's turns are 0 to {policy.turns - 1}")
    rankings = rank_turns(
        scores,
        probabilities,
        policy,
        seed=seed,
        collection_shares=collection_shares,
        time_limit=time_limit,
        unknown=unknown,
        pinned=pinned,
    )
    return rankings[turn % len(rankings)]


def rank_turns(
    scores: ArrayLike,
    probabilities: ArrayLike,
    policy: Policy,
    *,
    seed: int | None = 0,
    collection_shares: ArrayLike | None = None,
    time_limit: float | None = None,
    unknown: ArrayLike | None = None,
    pinned: int = 0,
) -> list[Ranking]:
    """What `rerank` gives for each of the policy's turns. They are all found at once."""
    deadline, turns = deadline_after(time_limit), turn_count(policy)
    problem = make_problem(scores, probabilities, policy, unknown, pinned, collection_shares)
    if problem.positions == 0:
        return [Ranking(problem.items, "already_fair", problem)] * turns
    ranked = replace(problem.as_ranked(), prices=price_vector(policy), seed=seed, deadline=deadline)
    found = take_turns(ranked) if turns > 1 else [METHODS[policy.method](ranked)]
    return [_ranking(problem, top, meets_bounds) for top, meets_bounds in found]


def _ranking(problem: Problem, top: Indices, meets_bounds: bool) -> Ranking:
    is_below = np.ones(len(problem.items), dtype=bool)
    is_below[top] = False
    order = np.concatenate([problem.items[top], problem.items[is_below]])
    if not meets_bounds:
        return Ranking(order, "relaxed", problem)
    is_unchanged = top.tolist() == list(range(len(top)))
    return Ranking(order, "already_fair" if is_unchanged else "reranked", problem)
