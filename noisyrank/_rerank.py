"""`rerank`: state the problem, run the policy's method on it, and report the outcome."""

import functools
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices
from noisyrank._certificate import Certificate, certify
from noisyrank._errors import InputError
from noisyrank._kernel import Outcome, accelerates, compiled_order
from noisyrank._lp import deadline_after
from noisyrank._methods import METHODS
from noisyrank._policy import Policy
from noisyrank._problem import Problem, is_by_attribute, make_problem, price_vector
from noisyrank._turns import Deficits, turn_count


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
    turn: int = 0,
) -> Ranking:
    """Order items so that every prefix of the top n keeps to the policy's bounds.

    `scores` is (m,), in any order; ties keep the order given. `probabilities` is (m, p), with the
    columns of `policy.columns`. `collection_shares`, (p,), is for `shares="collection"`.
    `unknown`, (m,), marks the rows that only carry a prior, so that they are not punished for it.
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
    deadline = deadline_after(time_limit)
    ranker = WindowRanker(
        scores, probabilities, policy, seed, collection_shares, unknown, pinned, deadline
    )
    return next(itertools.islice(ranker.rankings(), turn % turn_count(policy), None))


def kernel_declined(ranking: Ranking) -> bool:
    """Whether the compiled kernel has this method, but left this ranking to Python."""
    return ranking._kernel_declined


@dataclass(frozen=True)
class WindowRanker:
    """The arguments of `rerank`, for callers that keep a window's turns."""

    scores: ArrayLike
    probabilities: ArrayLike = field(repr=False)
    policy: Policy
    seed: int | None
    collection_shares: ArrayLike | None = field(repr=False)
    unknown: ArrayLike | None = field(repr=False)
    pinned: int
    deadline: float
    compiled_only: bool = False
    """Stop at the first ranking that the kernel declines, instead of going on in Python."""

    def rankings(self, earlier: Sequence[Sequence[int]] = ()) -> Iterator[Ranking]:
        """Yield each turn's ranking, starting after the turns whose top n are `earlier`."""
        turns = turn_count(self.policy)
        deficits = Deficits(self._problem) if turns > 1 and self._problem.positions else None
        for turn in range(turns):
            if turn < len(earlier):
                top = np.asarray(earlier[turn], dtype=np.intp)
            else:
                prices = deficits.prices() if deficits else price_vector(self.policy)
                if (ranking := self._solve(prices, turn)) is None:
                    return
                yield ranking
                top = ranking.order[: self.policy.top_n]
            if deficits:
                deficits.record(top)

    @functools.cached_property
    def _problem(self) -> Problem:
        given = self.scores, self.probabilities, self.policy
        return make_problem(*given, self.unknown, self.pinned, self.collection_shares)

    def _solve(self, prices: Floats | None, turn: int) -> Ranking | None:
        policy, shares = self.policy, self.collection_shares
        seed = self.seed if self.seed is None or turn == 0 else (int(self.seed) + turn) % 2**64
        priced = prices is not None
        probabilities, unknown = self._for_kernel(priced=priced)
        left = self.deadline - time.monotonic()
        if found := compiled_order(
            self.scores, probabilities, policy, seed, shares, left, unknown, self.pinned, prices
        ):
            return Ranking(*found, _lazy_problem(self.scores, self.probabilities, policy, shares))
        if self.compiled_only:
            return None

        problem, items = self._problem, self._problem.items
        if len(items) == 0:
            return Ranking(items, "already_fair", functools.partial(replace, problem))
        top, feasible = METHODS[policy.method](
            replace(
                problem.as_ranked(priced=priced), prices=prices, seed=seed, deadline=self.deadline
            )
        )
        order = np.concatenate([items[top], np.delete(items, top)])
        changed: Outcome = "already_fair" if np.array_equal(order, items) else "reranked"
        outcome: Outcome = changed if feasible else "relaxed"
        return Ranking(order, outcome, functools.partial(replace, problem), accelerates(policy))

    def _for_kernel(self, *, priced: bool) -> tuple[ArrayLike, ArrayLike | None]:
        """P and the mask of unknown items, (m,). Stand-ins reach the kernel as ordinary rows."""
        if not is_by_attribute(self.unknown):
            return self.probabilities, self.unknown
        if (
            isinstance(self.unknown, np.ndarray)
            and len(self.policy.targets) == self.unknown.shape[1] == 1
        ):
            return self.probabilities, self.unknown[:, 0]
        ranked = self._problem.as_ranked(priced=priced)
        callers_order = np.argsort(ranked.items)
        columns = slice(len(self.policy.columns))
        return ranked.groups.probabilities[callers_order, columns], ranked.unknown[callers_order]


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
