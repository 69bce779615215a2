"""Which bounds a policy's protected groups take away."""

import numpy as np

from noisyrank._arrays import Mask
from noisyrank._memo import remembered
from noisyrank._policy import Policy
from noisyrank._problem.groups import group_blocks


@remembered
def open_sides(policy: Policy) -> Mask:
    """Two rows over `policy.groups`: the groups that have no ceiling, and those with no floor.

    A protected group has no ceiling, and the other groups of its attribute have no floor. A cell
    of an intersection is protected if it is named, or if one of its groups is.
    """
    named = set(policy.protected)
    parts = [{" & ".join(cell), *cell} for cell in policy._cells()]
    sides = np.zeros((2, len(parts)), dtype=bool)
    sides[0] = [not named.isdisjoint(each) for each in parts]
    for block in group_blocks(policy):
        sides[1, block] = sides[0, block].any() & ~sides[0, block]
    return sides
