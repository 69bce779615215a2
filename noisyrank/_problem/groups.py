"""From a policy's attributes to the groups that the LP bounds."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import SUM_SLACK, Floats, Mask, first, probability_array
from noisyrank._errors import InputError
from noisyrank._memo import remembered
from noisyrank._policy import Policy


@dataclass(frozen=True)
class Groups:
    """Every bounded group: those of each attribute, then those of each intersection."""

    probabilities: Floats = field(repr=False)
    """The paper's P, (m, p)."""
    shares: Floats
    """Each group's target share, (p,)."""
    blocks: list[slice]
    """The columns of each attribute or intersection. Groups in one block are disjoint."""


@remembered
def attribute_blocks(policy: Policy) -> list[slice]:
    """Each attribute's part of `policy.columns`."""
    return _spans(list(map(len, policy.targets.values())))


@remembered
def group_blocks(policy: Policy) -> list[slice]:
    """Each attribute's part of `policy.groups`, and then each intersection's."""
    sizes = {name: len(groups) for name, groups in policy.targets.items()}
    combined = (math.prod(sizes[name] for name in names) for names in policy.intersections)
    return _spans([*sizes.values(), *combined])


def resolve_groups(
    probabilities: ArrayLike, policy: Policy, collection_shares: ArrayLike | None = None
) -> Groups:
    """Check `probabilities` against the policy, settle the shares and add the intersections."""
    return groups_of(checked_probabilities(probabilities, policy), policy, collection_shares)


def groups_of(matrix: Floats, policy: Policy, collection_shares: ArrayLike | None) -> Groups:
    """`resolve_groups`, for probabilities that are already checked."""
    shares = target_shares(matrix, policy, collection_shares)
    return Groups(crossed(matrix, policy), crossed(shares, policy), group_blocks(policy))


def target_shares(
    probabilities: Floats, policy: Policy, collection_shares: ArrayLike | None
) -> Floats:
    """The share of each of `policy.columns`, for probabilities that are already checked.

    `collection_shares` are those of whoever `policy.shares` names. By default, these items'.
    """
    if policy.shares == "equal" or not lists_groups(policy):
        return _shares(policy, None)
    if collection_shares is None:
        return _shares(policy, probabilities.sum(axis=0))
    sizes = probability_array(collection_shares, "collection_shares", ("groups",))
    if len(sizes) != (columns := probabilities.shape[1]):
        raise InputError(f"collection_shares has shape {sizes.shape}, not ({columns},)")
    return _shares(policy, sizes)


def known_mean(probabilities: Floats, lacking: Mask, policy: Policy) -> Floats:
    """Each column's mean over the items that have its attribute, or 0 if there are none."""
    known = (~lacking).dot(block_members(policy)[: probabilities.shape[1], : lacking.shape[1]].T)
    ones = np.ones(len(known))
    return np.asarray(ones.dot(probabilities * known) / np.maximum(ones.dot(known), 1))


def lists_groups(policy: Policy) -> bool:
    """Whether some attribute's groups take their shares from `policy.shares`."""
    return not all(isinstance(target, Mapping) for target in policy.targets.values())


def counts_matches(policy: Policy) -> bool:
    return policy.shares == "matches" and lists_groups(policy)


def shares_for(
    policy: Policy, people: Sequence[str], probabilities: Floats, given: Floats | None
) -> Floats | None:
    """The `collection_shares` of one window. Among its own candidates each person counts once."""
    if policy.shares != "candidates":
        return given
    rows = list(dict(zip(people, itertools.count())).values())
    return probabilities[rows].mean(axis=0) if 0 < len(rows) < len(people) else None


def has_own_shares(policy: Policy) -> bool:
    """Whether some target is a group's share of each search's own matches or candidates."""
    return policy.shares in ("matches", "candidates") and lists_groups(policy)


@remembered
def block_members(policy: Policy) -> Floats:
    """1 where a group is in a block, (p, blocks). P times this is each block's total."""
    blocks = group_blocks(policy)
    return np.eye(len(blocks)).repeat([block.stop - block.start for block in blocks], axis=0)


def impute(groups: Groups, policy: Policy, rng: np.random.Generator | None) -> Floats:
    """Give each item its most likely group of each attribute, or with `rng` a sampled one."""
    labels = []
    for block in attribute_blocks(policy):
        named = groups.probabilities[:, block]
        chances = np.column_stack([named, 1 - named.sum(axis=1)])  # The last is no named group.
        if rng is None:
            picked = chances.argmax(axis=1)
        else:
            picked = (rng.random((len(named), 1)) >= named.cumsum(axis=1)).sum(axis=1)
        labels.append(np.eye(chances.shape[1])[picked, :-1])
    return crossed(np.hstack(labels), policy)


def label_uncertainty(groups: Groups, policy: Policy, unknown: Mask) -> Floats:
    """The chance that a known item's likeliest group is the wrong one, over attributes, (m,)."""
    named = [groups.probabilities[:, block] for block in groups.blocks[: len(policy.targets)]]
    likeliest = np.array([np.maximum(each.max(axis=1), 1 - each.sum(axis=1)) for each in named])
    return np.asarray((1 - likeliest.mean(axis=0)) * ~unknown)


def checked_probabilities(probabilities: ArrayLike, policy: Policy) -> Floats:
    matrix, columns = probability_array(probabilities), attribute_blocks(policy)[-1].stop
    if len(matrix) == 0:
        return matrix.reshape(0, columns)
    if matrix.shape[1] != columns:
        raise InputError(
            f"probabilities has shape {matrix.shape}, but the policy needs "
            f"{columns} columns: {', '.join(policy.columns)}"
        )
    # Less than 1 is fine: the rest belongs to groups that the policy does not name.
    totals = matrix.dot(block_members(policy)[:columns])
    if totals.max() > 1 + SUM_SLACK:
        row, attribute = first(totals > 1 + SUM_SLACK)
        raise InputError(
            f"probabilities[{row}]: the groups of {list(policy.targets)[attribute]} add up to "
            "more than 1. Make groups that overlap separate attributes"
        )
    return matrix


@remembered
def _shares(policy: Policy, sizes: Floats | None) -> Floats:
    """Groups that are only listed get shares in proportion to `sizes`, or else equal ones."""
    shares = []
    for target, block in zip(policy.targets.values(), attribute_blocks(policy), strict=True):
        if isinstance(target, Mapping):
            shares.append(np.array(list(target.values()), dtype=np.float64))
        else:
            shares.append(np.ones(len(target)) if sizes is None else sizes[block])
    return np.concatenate(list(map(_normalised, shares)))


def crossed(values: Floats, policy: Policy) -> Floats:
    """Values for `policy.columns`, followed by their products for each intersection."""
    if not policy.intersections:
        return values
    blocks = dict(zip(policy.targets, attribute_blocks(policy), strict=True))
    products = (
        functools.reduce(_cross, [values[..., blocks[name]] for name in names])
        for names in policy.intersections
    )
    return np.concatenate([values, *products], axis=-1)


def _normalised(sizes: Floats) -> Floats:
    total = float(sizes.sum())
    return sizes / total if total > 0 else np.full(len(sizes), 1 / len(sizes))


def _cross(left: Floats, right: Floats) -> Floats:
    """Every product of a column of `left` and a column of `right`."""
    width = left.shape[-1] * right.shape[-1]
    return (left[..., :, None] * right[..., None, :]).reshape(*left.shape[:-1], width)


def _spans(widths: list[int]) -> list[slice]:
    edges = itertools.accumulate(widths, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]
