"""The Birkhoff–von Neumann decomposition of a fractional ranking, on its support only."""

import numpy as np

from noisyrank._arrays import Floats, Indices

_EPSILON = 1e-6
"""Smaller fractions are solver noise. As extra terms, they would change what a seed draws."""


def decompose(fractions: Floats) -> tuple[Indices, Indices, Floats]:
    """Return `items`, `terms` (t, n) and `weights` (t,): ranking `items[terms[s]]` has weight s."""
    positions = fractions.shape[1]
    items = (fractions.dot(np.ones(positions)) > _EPSILON).nonzero()[0]
    left = _pad_to_square(fractions[items])
    item_at, position_of = [-1] * len(items), [-1] * len(items)
    vacant = list(range(len(items)))
    terms: list[list[int]] = []
    weights: list[float] = []
    # A perfect matching exists for as long as more than float error is left.
    while all(_augment(position, left, item_at, position_of) for position in vacant):
        parts = list(map(dict.__getitem__, left, item_at))
        weight = min(parts)
        terms.append(item_at[:positions])
        weights.append(weight)
        vacant = []
        for position, item in enumerate(item_at):
            if (rest := parts[position] - weight) > _EPSILON:
                left[position][item] = rest
            else:
                del left[position][item]
                item_at[position] = position_of[item] = -1
                vacant.append(position)
    return items, np.array(terms), np.array(weights) / sum(weights)


def _pad_to_square(fractions: Floats) -> list[dict[int, float]]:
    """Each position's items, with extra positions to hold the unranked part of every item."""
    items, positions = fractions.shape
    rows: list[dict[int, float]] = [{} for _ in range(items)]
    at = (fractions > _EPSILON).nonzero()
    for item, position, part in zip(*(a.tolist() for a in (*at, fractions[at])), strict=True):
        rows[position][item] = part
    position, room = positions, 1.0
    for item, idle in enumerate((1 - fractions.sum(axis=1)).tolist()):
        while idle > _EPSILON and position < items:
            rows[position][item] = part = min(idle, room)
            idle, room = idle - part, room - part
            if room <= _EPSILON:
                position, room = position + 1, 1.0
    return rows


def _augment(
    start: int, left: list[dict[int, float]], item_at: list[int], position_of: list[int]
) -> bool:
    """Match a vacant position along the shortest augmenting path, if there is one."""
    reached_from: dict[int, int] = {}
    queue = [start]
    for position in queue:
        for item in left[position]:
            if item in reached_from:
                continue
            reached_from[item] = position
            if position_of[item] >= 0:
                queue.append(position_of[item])
                continue
            while item >= 0:
                position = position_of[item] = reached_from[item]
                item_at[position], item = item, item_at[position]
            return True
    return False
