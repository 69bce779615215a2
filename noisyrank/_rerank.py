"""`rerank`: state the problem, run the policy's method on it, and report the outcome."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Indices
from noisyrank._certificate import Certificate, certify
from noisyrank._kernel import Outcome, accelerates, compiled_order
from noisyrank._lp import deadline_after
from noisyrank._methods import METHODS
from noisyrank._policy import Policy
from noisyrank._problem import Problem, make_problem


@dataclass(frozen=True, eq=False)
class Ranking:
    """The result of `rerank`."""

    order: Indices
    """A permutation of the items: the top n, then the rest by falling score."""
    outcome: Outcome
    """`relaxed` means that the bounds are not met: the window or the budget did not allow it."""
    _problem: Callable[[], Problem] = field(repr=False)
    _kernel_declined: bool = field(default=False, repr=False)

    def certify(self, confidence: float = 0.9, epsilon: ArrayLike = 0.0) -> Certificate:
        """Work out how this order stands against the policy's bounds on the true groups.

        `epsilon`, one value or one per depth, widens the bounds to U × (1 + ε), as in the paper.
        """
        problem = self._problem()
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
) -> Ranking:
    """Order items so that every prefix of the top n keeps to the policy's bounds.

    `scores` is (m,), in any order; ties keep the order given. `probabilities` is (m, p), with the
    columns of `policy.columns`. `collection_shares`, (p,), is for `shares="collection"`.
    `unknown`, (m,), marks the rows that only carry a prior, so that they are not punished for it.
    The `pinned` best-scoring items keep their places, and count towards the bounds.
    The same seed gives the same order. After `time_limit` seconds it raises `SolverTimeout`.
    Input that cannot be used raises `InputError`.
    """
    deadline = deadline_after(time_limit)
    if found := compiled_order(
        scores, probabilities, policy, seed, collection_shares, time_limit, unknown, pinned
    ):
        return Ranking(*found, _lazy_problem(scores, probabilities, policy, collection_shares))

    problem = make_problem(scores, probabilities, policy, unknown, pinned, collection_shares)
    problem, items = replace(problem, seed=seed, deadline=deadline), problem.items
    lazy_problem = functools.partial(replace, problem)
    if len(items) == 0:
        return Ranking(items, "already_fair", lazy_problem)

    top, feasible = METHODS[policy.method](problem)
    order = np.concatenate([items[top], np.delete(items, top)])
    changed: Outcome = "already_fair" if np.array_equal(order, items) else "reranked"
    return Ranking(order, changed if feasible else "relaxed", lazy_problem, accelerates(policy))


def kernel_declined(ranking: Ranking) -> bool:
    """Whether the compiled kernel has this method, but left this ranking to Python."""
    return ranking._kernel_declined


def _lazy_problem(
    scores: ArrayLike, probabilities: ArrayLike, policy: Policy, shares: ArrayLike | None
) -> Callable[[], Problem]:
    """Put off building the problem until a certificate needs it. The arrays are copied, because
    the caller may change them."""
    arrays, kept = (
        (np.array(scores), np.array(probabilities)),
        None if shares is None else np.array(shares),
    )
    return functools.partial(make_problem, *arrays, policy, None, 0, kept)
