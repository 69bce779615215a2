"""The columns an LP starts from. They decide how fast it is solved, never what it finds."""

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats
from noisyrank._bounds import Bounds

_BAND = 2


def first_columns(utilities: Floats, probabilities: Floats, bounds: Bounds) -> NDArray[np.bool_]:
    """A greedy ranking, each item allowed a few places either way, as a mask (n, m)."""
    items, positions = utilities.shape
    counts, used = np.zeros(probabilities.shape[1]), np.zeros(items)
    loads = np.ascontiguousarray(probabilities.T)
    wanted = np.zeros((positions, items), dtype=bool)
    for position in range(positions):
        weight = bounds.weights[position]
        room = (bounds.upper[position] - counts)[:, None]
        over = np.maximum(loads * weight - room, 0).sum(axis=0)
        item = (utilities[:, position] - over + used).argmax()
        used[item] = -np.inf
        counts += weight * probabilities[item]
        wanted[max(position - _BAND, 0) : position + _BAND + 1, item] = True
    return wanted
