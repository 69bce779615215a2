"""One ranking problem, as every method sees it."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import (
    Floats,
    Indices,
    Mask,
    attention_shares,
    discounts,
    finite_array,
)
from noisyrank._errors import InputError
from noisyrank._policy import OUR_METHODS, Policy
from noisyrank._problem.bounds import Bounds, prefix_bounds
from noisyrank._problem.groups import (
    Groups,
    checked_probabilities,
    groups_of,
    impute,
    known_mean,
    label_uncertainty,
    lists_groups,
)
from noisyrank._problem.relevance import Relevance, gains
from noisyrank._problem.stand_ins import unknown_attributes, with_stand_ins
from noisyrank._problem.supply import Supply


@dataclass(frozen=True)
class Problem:
    """Items are numbered by falling score, so the original ranking is 0, 1, 2, …"""

    items: Indices = field(repr=False)
    """Each item's index in the caller's arrays."""
    gains: Floats = field(repr=False)
    groups: Groups
    lacking: Mask = field(repr=False)
    """Which attributes each item has only a prior for, (m, attributes)."""
    pinned: int
    bounds: Bounds
    policy: Policy
    prices: Floats | None = field(default=None, repr=False)
    """As `price_vector` orders them. None for a ranking that stands alone."""
    seed: int | None = 0
    deadline: float = np.inf

    @property
    def positions(self) -> int:
        return len(self.bounds.weights)

    @functools.cached_property
    def unknown(self) -> Mask:
        if self.lacking.shape[1] == 1:
            return self.lacking[:, 0]
        return np.asarray(self.lacking.any(axis=1))

    def as_ranked(self) -> "Problem":
        """The problem that the method is given. It has stand-ins if it would hold the unknown."""
        holds_unknown = self.policy.method in OUR_METHODS
        may_be_known_in_part = self.lacking.shape[1] > 1 and np.count_nonzero(self.lacking)
        return self._with_stand_ins if holds_unknown and may_be_known_in_part else self

    @functools.cached_property
    def _with_stand_ins(self) -> "Problem":
        wholly_unknown = self.lacking.all(axis=1, keepdims=True)
        if not (self.lacking & ~wholly_unknown).any():
            return self
        policy, columns = self.policy, slice(len(self.policy.columns))
        filled = with_stand_ins(self.groups.probabilities[:, columns], self.lacking, policy)
        groups = groups_of(filled, policy, self.groups.shares[columns])
        bounds = prefix_bounds(groups.shares, self.positions, policy)
        return replace(self, groups=groups, bounds=bounds, lacking=self.lacking & wholly_unknown)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @functools.cached_property
    def labels(self) -> Floats:
        """Each item's imputed groups, as 0 or 1, (m, p)."""
        sampled = self.policy.imputation == "sampled"
        return impute(self.groups, self.policy, self.rng().spawn(1)[0] if sampled else None)

    @functools.cached_property
    def relevance(self) -> Relevance:
        return Relevance.of(self.gains, self.positions)

    @functools.cached_property
    def supply(self) -> Supply:
        return Supply.of(self.groups, self.unknown, self.positions, self.policy)

    @functools.cached_property
    def label_uncertainty(self) -> Floats:
        return label_uncertainty(self.groups, self.policy, self.unknown)

    def held(self, *, unknown: bool = False, first: bool = False) -> Mask:
        """The items that keep their places: the pinned ones, and those asked for. (m,)."""
        held = self.unknown.copy() if unknown else np.zeros_like(self.unknown)
        held[: max(self.pinned, first)] = True
        return held

    def price_rewards(self, prices: Floats) -> Floats:
        """The reward that prices give each item at each position, (n, m)."""
        exposure, first = prices[:-1].reshape(2, -1) @ self.supply.probabilities.T
        exposure += prices[-1] * self.label_uncertainty
        earned = attention_shares(self.positions)[:, None] * exposure
        earned[0] += first
        return np.asarray(earned)

    def meets(self, top: Indices, membership: Floats) -> bool:
        return bool(self.bounds.violation(membership[top]) == 0)

    def nearly_meets(self, tops: Indices) -> Mask:
        """Whether each ranking's expected counts are within their bounds, to the nearest item."""
        counts, bounds = self.bounds.counts(self.groups.probabilities[tops]), self.bounds
        outside = np.maximum(counts - bounds.upper, bounds.lower - counts)
        return np.asarray(outside.max(axis=(-2, -1)) <= 0.5)


def make_problem(
    scores: ArrayLike,
    probabilities: ArrayLike,
    policy: Policy,
    unknown: ArrayLike | None,
    pinned: int,
    collection_shares: ArrayLike | None,
) -> Problem:
    """Check a caller's input, and put it in the order of the scores."""
    values = finite_array(scores, "scores", ("items",))
    matrix = checked_probabilities(probabilities, policy)
    if len(matrix) != len(values):
        raise InputError(
            f"scores has shape {values.shape}, but probabilities has "
            f"{len(matrix)} rows: give one row per score"
        )
    lacking = unknown_attributes(unknown, policy, len(values))
    if collection_shares is None and policy.shares == "collection" and lists_groups(policy):
        collection_shares = known_mean(matrix, lacking, policy)
    groups = groups_of(matrix, policy, collection_shares)
    if isinstance(pinned, bool) or not isinstance(pinned, int | np.integer) or pinned < 0:
        raise InputError(f"pinned is {pinned!r}, but must be a whole number of hits, 0 or more")
    items, positions = (-values).argsort(kind="stable"), min(policy.top_n, len(values))
    return Problem(
        items,
        gains(values[items]) if policy.relevance == "score" else discounts(len(values)),
        Groups(groups.probabilities.take(items, axis=0), groups.shares, groups.blocks),
        lacking.take(items, axis=0),
        min(max(int(pinned), policy.pinned), positions),
        prefix_bounds(groups.shares, positions, policy),
        policy,
    )


def restore_ties(top: Indices, probabilities: Floats, held: Mask) -> Indices:
    """Put items with equal probabilities back in score order: no bound can tell them apart."""
    ranked = top.tolist()
    kinds: list[object] = probabilities[: max(ranked) + 1].tolist()
    for item in held[: len(kinds)].nonzero()[0].tolist():
        kinds[item] = item  # A held item is like no other.
    restored = []
    for kind in [kinds[item] for item in ranked]:
        restored.append(kinds.index(kind))
        kinds[restored[-1]] = None
    return np.array(restored)
