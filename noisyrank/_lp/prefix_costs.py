"""The bounds on each prefix, as costs: nothing inside a bound, and 1 for each item outside it."""

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._lp.costs import Costs
from noisyrank._memo import remembered
from noisyrank._problem import Bounds

_BELOW_INSIDE_ABOVE = np.array([-1.0, 0, 1])


def prefix_costs(
    probabilities: Floats, bounds: Bounds, *, every_depth: bool = False
) -> tuple[Floats, Costs]:
    """Return the columns of P that need rows, and their costs.

    Counts never fall, so a ceiling is implied by one as low further down, and a floor by one as
    high further up. Without those, an attribute has about n rows, however many groups it has.
    """
    pairs = probabilities[:, :-1] + probabilities[:, 1:]
    complements = np.abs(pairs - 1).max(axis=0) < 1e-8
    kept, costs = _costs(bounds, complements, every_depth)
    return probabilities.take(kept, axis=1), costs


@remembered
def _costs(bounds: Bounds, complements: Mask, every_depth: bool) -> tuple[Indices, Costs]:
    kept, low, high = _merge_complements(bounds, complements)
    counted = np.ones(high.shape, dtype=bool)
    if not every_depth:
        counted[:-1] = high[:-1] < np.minimum.accumulate(high[:0:-1])[::-1]
        counted[0] |= low[0] > 0
        counted[1:] |= low[1:] > np.maximum(np.maximum.accumulate(low[:-1]), 0)
    edges = np.empty((np.count_nonzero(counted), 4))
    edges[:, 0], edges[:, 3] = -np.inf, np.inf
    edges[:, 1] = np.where(low > 0, low, -np.inf).T[counted.T]
    edges[:, 2] = high.T[counted.T]
    slopes = _BELOW_INSIDE_ABOVE[None].repeat(len(edges), axis=0)
    weights = bounds.weights[:, None].repeat(len(kept), axis=1)
    return kept, Costs.between(weights, counted.T, edges, slopes)


def _merge_complements(bounds: Bounds, complements: Mask) -> tuple[Indices, Floats, Floats]:
    """Drop the second of two complementary groups: its ceiling is a floor for the first.

    `complements` says of each group whether its P and the next group's always add up to 1.
    """
    low, kept = bounds.lower.copy(), [0]
    for first, is_complement in enumerate(complements.tolist()):
        second = first + 1
        if is_complement and kept[-1] == first and not bounds.lower[:, first : second + 1].any():
            floor = bounds.weights.cumsum() - bounds.upper[:, second]
            if (floor <= bounds.upper[:, first]).all():
                low[:, first] = floor
                continue
        kept.append(second)
    return np.array(kept), low[:, kept], bounds.upper[:, kept]
