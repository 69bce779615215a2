"""The front door of the core."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank import _baselines
from noisyrank._arrays import Indices, discounts, finite_array
from noisyrank._bounds import prefix_bounds
from noisyrank._certificate import Certificate, certify
from noisyrank._errors import InputError
from noisyrank._groups import resolve_groups
from noisyrank._lp import deadline_after
from noisyrank._noise_resilient import noise_resilient
from noisyrank._policy import Method, Policy
from noisyrank._problem import Problem
from noisyrank._relevance import gains
from noisyrank._risk_aware import risk_aware

_METHODS: dict[Method, Callable[[Problem], tuple[Indices, bool]]] = {
    "noise_resilient": noise_resilient,
    "risk_aware": risk_aware,
    "unconstrained": _baselines.unconstrained,
    "csv": _baselines.greedy,
    "sj": _baselines.birkhoff,
    "mc": _baselines.noisy_subset,
    "det_greedy": _baselines.det_greedy,
    "det_const_sort": _baselines.det_const_sort,
    "fa_ir": _baselines.fa_ir,
}


@dataclass(frozen=True, eq=False)
class Ranking:
    """The result of `rerank`."""

    order: Indices
    """A permutation of the items: the top n, then the rest by falling score."""
    outcome: Literal["reranked", "already_fair", "relaxed"]
    """`relaxed` means that the bounds could not be met, and this order comes closest."""
    _problem: Problem = field(repr=False)
    _top: Indices = field(repr=False)

    def certify(self, confidence: float = 0.9, epsilon: ArrayLike = 0.0) -> Certificate:
        """Work out how this order stands against the policy's bounds on the true groups.

        `epsilon`, one value or one per depth, widens the bounds to U × (1 + ε), as in the paper.
        """
        groups, bounds = self._problem.groups, self._problem.bounds
        return certify(groups.probabilities[self._top], groups.blocks, bounds, confidence, epsilon)


def rerank(
    scores: ArrayLike,
    probabilities: ArrayLike,
    policy: Policy,
    *,
    seed: int | None = 0,
    collection_shares: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Ranking:
    """Order items so that every prefix of the top n keeps to the policy's bounds.

    `scores` is (m,), in any order; ties keep the order given. `probabilities` is (m, p), with the
    columns of `policy.columns`. `collection_shares`, (p,), is for `shares="collection"`.
    The same seed gives the same order. After `time_limit` seconds it raises `SolverTimeout`.
    """
    deadline = deadline_after(time_limit)
    values = finite_array(scores, "scores", ("items",))
    groups = resolve_groups(probabilities, policy, collection_shares)
    if len(groups.probabilities) != len(values):
        raise InputError(
            f"scores has shape {values.shape}, but probabilities has "
            f"{len(groups.probabilities)} rows: give one row per score"
        )
    by_score = np.argsort(-values, kind="stable")
    worth = gains(values[by_score]) if policy.relevance == "score" else discounts(len(values))
    groups = replace(groups, probabilities=groups.probabilities[by_score])
    bounds = prefix_bounds(groups.shares, min(policy.top_n, len(values)), policy)
    problem = Problem(worth, groups, bounds, policy, seed, deadline)
    if len(values) == 0:
        return Ranking(by_score, "already_fair", problem, by_score)

    top, feasible = _METHODS[policy.method](problem)
    order = by_score[np.concatenate([top, np.delete(np.arange(len(values)), top)])]
    if not feasible:
        return Ranking(order, "relaxed", problem, top)
    unchanged = np.array_equal(order, by_score)
    return Ranking(order, "already_fair" if unchanged else "reranked", problem, top)
