"""A target that is a group's share of some people comes from P, and has P's errors too."""

from collections.abc import Mapping

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Mask
from noisyrank._memo import remembered
from noisyrank._problem import attribute_blocks, crossed


@remembered
def comes_from_p(policy: Policy) -> Mask:
    """Whether each of the policy's columns has such a target."""
    is_given = [isinstance(target, Mapping) for target in policy.targets.values()]
    sizes = list(map(len, policy.targets.values()))
    return np.asarray(~np.repeat(is_given, sizes) & (policy.shares != "equal"))


def corrected_targets(targets: Floats, missed: Floats, policy: Policy) -> Floats:
    """The targets of `policy.groups`, from those of its columns, along the last axis.

    `missed` is how much larger each group's share of the people is than P says.
    """
    if not missed.any():
        return crossed(targets, policy)
    moved = (targets + missed).clip(0)
    for block in attribute_blocks(policy):
        moved[..., block] /= moved[..., block].sum(axis=-1, keepdims=True)
    return crossed(moved, policy)
