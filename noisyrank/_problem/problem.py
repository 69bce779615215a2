"""One ranking problem, as every method sees it."""

import functools
from collections.abc import Iterable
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
from noisyrank._problem.capped_order import best_capped
from noisyrank._problem.caps import Caps, Fields
from noisyrank._problem.groups import (
    Groups,
    checked_probabilities,
    groups_of,
    impute,
    known_mean,
    label_uncertainty,
    lists_groups,
)
from noisyrank._problem.relevance import Relevance, gains, strictly_falling
from noisyrank._problem.stand_ins import unknown_attributes, with_stand_ins
from noisyrank._problem.supply import Supply


@dataclass(frozen=True)
class Problem:
    """Items are numbered so that the ranking to start from is 0, 1, 2, …

    That is by falling score, unless `capped` has put another top n first.
    """

    items: Indices = field(repr=False)
    """Each item's index in the caller's arrays."""
    gains: Floats = field(repr=False)
    groups: Groups
    lacking: Mask = field(repr=False)
    """Which attributes each item has only a prior for, (m, attributes)."""
    pinned: int
    fixed: Mask = field(repr=False)
    """The items that the caller has pinned or holds, (m,)."""
    bounds: Bounds
    policy: Policy
    caps: Caps | None
    ranks: Indices = field(repr=False)
    """Each item's place by score."""
    prices: Floats | None = field(default=None, repr=False)
    """As `price_vector` orders them. None for a ranking that stands alone."""
    seed: int | None = 0
    deadline: float = np.inf

    @property
    def positions(self) -> int:
        return len(self.bounds.weights)

    @property
    def attention(self) -> Floats:
        """Each position's share of it, (n,)."""
        return attention_shares(self.positions, self.policy.attention)

    @functools.cached_property
    def capped(self) -> "Problem":
        """The problem that starts from the best order that keeps the caps.

        It has fewer positions if the items cannot fill them all within the caps.
        """
        if self.caps is None:
            return self
        top = best_capped(self.caps, self.gains, self.fixed, self.positions)
        order = np.concatenate([top, np.delete(self.ranks, top)])
        return replace(
            self,
            items=self.items[order],
            gains=self.gains[order],
            groups=replace(self.groups, probabilities=self.groups.probabilities[order]),
            lacking=self.lacking[order],
            fixed=self.fixed[order],
            bounds=prefix_bounds(self.groups.shares, len(top), self.policy),
            caps=self.caps.renumbered(order),
            ranks=order,
        )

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
        start = self.ranks[: self.positions]
        if self.caps is None:
            return Relevance.of(self.gains, start)
        return Relevance.of(self.gains[self.ranks.argsort()], start).renumbered(self.ranks)

    @functools.cached_property
    def strict_gains(self) -> Floats:
        """The gains in [0, 1], with no two equal."""
        if self.caps is None:
            return strictly_falling(self.gains)
        return strictly_falling(self.gains[self.ranks.argsort()])[self.ranks]

    @functools.cached_property
    def supply(self) -> Supply:
        return Supply.of(self.groups, self.unknown, self.positions, self.policy)

    @functools.cached_property
    def label_uncertainty(self) -> Floats:
        return label_uncertainty(self.groups, self.policy, self.unknown)

    def held(self, *, unknown: bool = False, first: bool = False) -> Mask:
        """The items that keep their places: the fixed ones, and those asked for. (m,)."""
        held = self.fixed | self.unknown if unknown else self.fixed.copy()
        held[:first] = True
        return held

    def price_rewards(self, prices: Floats) -> Floats:
        """The reward that prices give each item at each position, (n, m)."""
        exposure, first = prices[:-1].reshape(2, -1) @ self.supply.probabilities.T
        exposure += prices[-1] * self.label_uncertainty
        earned = self.attention[:, None] * exposure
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
    hold: Iterable[int] = (),
    fields: Fields | None = None,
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
    if collection_shares is None and policy.shares != "candidates" and lists_groups(policy):
        collection_shares = known_mean(matrix, lacking, policy)
    groups = groups_of(matrix, policy, collection_shares)
    if isinstance(pinned, bool) or not isinstance(pinned, int | np.integer) or pinned < 0:
        raise InputError(f"pinned is {pinned!r}, but must be a whole number of hits, 0 or more")
    items, positions = (-values).argsort(kind="stable"), min(policy.top_n, len(values))
    pinned = min(max(int(pinned), policy.pinned), positions)
    fixed = _held_mask(hold, len(values))[items]
    fixed[:pinned] = True
    is_capped = bool(policy.max_per) and policy.method != "unconstrained"
    return Problem(
        items,
        gains(values[items]) if policy.relevance == "score" else discounts(len(values)),
        Groups(groups.probabilities.take(items, axis=0), groups.shares, groups.blocks),
        lacking.take(items, axis=0),
        pinned,
        fixed,
        prefix_bounds(groups.shares, positions, policy),
        policy,
        Caps.of(fields, policy, items, fixed) if is_capped else None,
        np.arange(len(values)),
    )


def _held_mask(hold: Iterable[int], items: int) -> Mask:
    mask = np.zeros(items, dtype=bool)
    for item in hold:
        is_index = isinstance(item, int | np.integer) and not isinstance(item, bool)
        if not (is_index and 0 <= item < items):
            raise InputError(f"hold has {item!r}, but must list items from 0 to {items - 1}")
        mask[item] = True
    return mask


def restore_ties(problem: Problem, top: Indices, probabilities: Floats, held: Mask) -> Indices:
    """Put items with equal probabilities back in score order: no bound can tell them apart.

    A cap can, so under caps only the items that are ranked already change places.
    """
    ranked = top.tolist()
    by_score = list(range(max(ranked) + 1))
    if problem.caps:
        by_score = sorted(ranked, key=problem.ranks.__getitem__)
    kinds: list[object] = probabilities[by_score].tolist()
    for at in held[by_score].nonzero()[0].tolist():
        kinds[at] = at  # A held item is like no other.
    restored = []
    for kind in [kinds[by_score.index(item)] for item in ranked]:
        at = kinds.index(kind)
        restored.append(by_score[at])
        kinds[at] = None
    return np.array(restored)
