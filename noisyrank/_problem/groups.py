"""From a policy's attributes to the groups that the LP bounds."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import SUM_SLACK, Floats, Mask, probability_array
from noisyrank._errors import InputError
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


def attribute_blocks(policy: Policy) -> list[slice]:
    """Each attribute's part of `policy.columns`."""
    return _spans(list(map(len, policy.targets.values())))


def group_blocks(policy: Policy) -> list[slice]:
    """Each attribute's part of `policy.groups`, and then each intersection's."""
    sizes = {name: len(groups) for name, groups in policy.targets.items()}
    crossed = (math.prod(sizes[name] for name in names) for names in policy.intersections)
    return _spans([*sizes.values(), *crossed])


def resolve_groups(
    probabilities: ArrayLike, policy: Policy, collection_shares: ArrayLike | None = None
) -> Groups:
    """Check `probabilities` against the policy, settle the shares and add the intersections."""
    matrix = _checked(probabilities, policy)
    spans = dict(zip(policy.targets, attribute_blocks(policy), strict=True))
    columns = {name: _disjoint(name, matrix[:, span]) for name, span in spans.items()}
    shares = {
        name: _normalised(_sizes(policy, name, matrix, collection_shares, span))
        for name, span in spans.items()
    }
    blocks = [[name] for name in spans] + [list(names) for names in policy.intersections]
    products = [functools.reduce(_cross, [columns[name] for name in names]) for names in blocks]
    targets = [functools.reduce(_cross, [shares[name] for name in names]) for names in blocks]
    return Groups(np.hstack(products), np.hstack(targets), group_blocks(policy))


def target_shares(probabilities: Floats, policy: Policy, collection_shares: Floats) -> Floats:
    """The share of each of `policy.columns`, for probabilities that are already checked."""
    spans = zip(policy.targets, attribute_blocks(policy), strict=True)
    sizes = (_sizes(policy, name, probabilities, collection_shares, span) for name, span in spans)
    return np.concatenate(list(map(_normalised, sizes)))


def impute(groups: Groups, policy: Policy, rng: np.random.Generator | None) -> Floats:
    """Give each item its most likely group of each attribute, or with `rng` a sampled one."""
    labels = {}
    for name, block in zip(policy.targets, groups.blocks, strict=False):
        named = groups.probabilities[:, block]
        chances = np.column_stack([named, 1 - named.sum(axis=1)])  # The last is no named group.
        if rng is None:
            picked = chances.argmax(axis=1)
        else:
            picked = (rng.random((len(named), 1)) >= named.cumsum(axis=1)).sum(axis=1)
        labels[name] = np.eye(chances.shape[1])[picked, :-1]
    crossed = (
        functools.reduce(_cross, [labels[n] for n in names]) for names in policy.intersections
    )
    return np.hstack([*labels.values(), *crossed])


def label_uncertainty(groups: Groups, policy: Policy, unknown: Mask) -> Floats:
    """The chance that a known item's likeliest group is the wrong one, over attributes, (m,)."""
    named = [groups.probabilities[:, block] for block in groups.blocks[: len(policy.targets)]]
    likeliest = np.array([np.maximum(each.max(axis=1), 1 - each.sum(axis=1)) for each in named])
    return np.asarray((1 - likeliest.mean(axis=0)) * ~unknown)


def _checked(probabilities: ArrayLike, policy: Policy) -> Floats:
    matrix, columns = probability_array(probabilities), policy.columns
    if len(matrix) and matrix.shape[1] != len(columns):
        raise InputError(
            f"probabilities has shape {matrix.shape}, but the policy needs "
            f"{len(columns)} columns: {', '.join(columns)}"
        )
    return matrix.reshape(len(matrix), len(columns))


def _disjoint(attribute: str, block: Floats) -> Floats:
    # Less than 1 is fine: the rest belongs to groups that the policy does not name.
    over = block @ np.ones(block.shape[1]) > 1 + SUM_SLACK
    if over.any():
        raise InputError(
            f"probabilities[{over.argmax()}]: the groups of {attribute} add up to more than 1. "
            "Make groups that overlap separate attributes"
        )
    return block


def _sizes(
    policy: Policy, attribute: str, matrix: Floats, collection: ArrayLike | None, span: slice
) -> Floats:
    target = policy.targets[attribute]
    if isinstance(target, Mapping):
        return np.array(list(target.values()), dtype=np.float64)
    if policy.shares == "equal":
        return np.ones(len(target))
    if policy.shares == "candidates":
        return np.asarray(matrix[:, span].sum(axis=0))
    if collection is None:
        raise InputError('a policy with shares="collection" needs collection_shares')
    sizes = probability_array(collection, "collection_shares", ("groups",))
    if len(sizes) != matrix.shape[1]:
        raise InputError(f"collection_shares has shape {sizes.shape}, not ({matrix.shape[1]},)")
    return sizes[span]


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
