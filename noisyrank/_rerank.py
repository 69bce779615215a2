"""`rerank`: state the problem, run the policy's method on it, and report the outcome."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Indices, Mask
from noisyrank._certificate import Certificate, certify
from noisyrank._errors import InputError
from noisyrank._lp import deadline_after
from noisyrank._methods import METHODS
from noisyrank._policy import Policy
from noisyrank._problem import Fields, Problem, make_problem, price_vector
from noisyrank._turns import take_turns, turn_count

Outcome = Literal["reranked", "already_fair", "relaxed"]


@dataclass(frozen=True, eq=False)
class Ranking:
    """The result of `rerank`."""

    order: Indices
    """A permutation of the items: the top n, then the rest by falling score, around any held."""
    outcome: Outcome
    """`relaxed` means that the window or the budget did not allow the bounds or a cap to be met."""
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
    hold: Iterable[int] = (),
    fields: Fields | None = None,
) -> Ranking:
    """Order items so that every prefix of the top n keeps to the policy's bounds.

    `scores` is (m,), in any order; ties keep the order given. `probabilities` is (m, p), with the
    columns of `policy.columns`. `collection_shares`, (p,), gives listed groups their shares: those
    of the collection, or of the matches. By default they are those of these items.
    `unknown`, (m,), marks the rows that only carry a prior: they keep their places.
    For people who are known in part it may be (m, attributes), in the order of `policy.targets`.
    The `pinned` best-scoring items keep their places, and count towards the bounds. So do those
    whose indices are in `hold`. `fields` has each item's value of the fields in `policy.max_per`.
    `turn`, from 0 to `policy.turns` − 1, picks one of the rankings that a query rotates among.
    The same seed gives the same order. After `time_limit` seconds it raises `SolverTimeout`.
    Input that cannot be used raises `InputError`.
    """
    if isinstance(turn, bool) or not (
        isinstance(turn, int | np.integer) and 0 <= turn < policy.turns
    ):
        raise InputError(f"turn is {turn!r}, but this policy's turns are 0 to {policy.turns - 1}")
    deadline = deadline_after(time_limit)
    shares = None if policy.shares == "candidates" else collection_shares
    problem = make_problem(scores, probabilities, policy, unknown, pinned, shares, hold, fields)
    rankings = rank_problem(problem, seed, deadline)
    return rankings[turn % len(rankings)]


def rank_problem(problem: Problem, seed: int | None, deadline: float = np.inf) -> list[Ranking]:
    """One ranking for each of the policy's turns. They are all found at once."""
    policy, capped = problem.policy, problem.capped
    turns = turn_count(policy)
    if capped.positions == 0:
        return [_ranking(problem, capped.ranks[:0], meets_bounds=True)] * turns
    ranked = replace(capped.as_ranked(), prices=price_vector(policy), seed=seed, deadline=deadline)
    found = take_turns(ranked) if turns > 1 else [METHODS[policy.method](ranked)]
    return [_ranking(problem, capped.ranks[top], meets_bounds) for top, meets_bounds in found]


def whole_order(top: Indices, held: Mask) -> Indices:
    """Below the top, held items keep their places, and the others fill the rest by score."""
    order, is_left = np.arange(len(held)), ~held
    is_left[top] = False
    order[: len(top)] = top
    order[len(top) :][~held[len(top) :]] = is_left.nonzero()[0]
    return order


def _ranking(problem: Problem, top: Indices, meets_bounds: bool) -> Ranking:
    order = problem.items[whole_order(top, problem.fixed)]
    keeps_caps = len(top) == problem.positions and not (problem.caps and problem.caps.is_overfull)
    if not (meets_bounds and keeps_caps):
        return Ranking(order, "relaxed", problem)
    is_unchanged = top.tolist() == list(range(len(top)))
    return Ranking(order, "already_fair" if is_unchanged else "reranked", problem)
