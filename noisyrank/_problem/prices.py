"""Prices as one vector: each group's exposure, each group's first place, and unsure documents."""

import numpy as np

from noisyrank._arrays import Floats
from noisyrank._memo import remembered
from noisyrank._policy import Policy
from noisyrank._problem.protection import open_sides


@remembered
def price_vector(policy: Policy) -> Floats | None:
    """The policy's own prices, or None if it has not been tuned."""
    if (prices := policy.prices) is None:
        return None
    names = policy.groups
    listed = [each.get(name, 0) for each in (prices.exposure, prices.first) for name in names]
    vector = np.array([*listed, prices.unsure], dtype=np.float64)
    return vector.clip(*price_limits(policy)) if policy.protected else vector


@remembered
def price_limits(policy: Policy) -> tuple[Floats, Floats]:
    """The least and the most that each price may be.

    No price may push down a protected group or unsure documents, or lift a group that has no floor.
    """
    no_ceiling, no_floor = np.tile(open_sides(policy), 2)
    least, most = np.where(no_ceiling | no_floor, 0, -np.inf), np.where(no_floor, 0, np.inf)
    return np.append(least, 0), np.append(most, np.inf)
