"""Dependent rounding: from a fractional ranking to a ranking with the same marginals.

The fractional ranking is written as a mixture of rankings, which are merged in pairs in the manner
of Chekuri, Vondrák and Zenklusen (2011). Two rankings differ along alternating paths and cycles,
and each of those is settled whole, by a coin of its own. The paper also cuts long paths, which can
leave a position empty; a results page cannot have that.
"""

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices, Mask, probability_array
from noisyrank._errors import InputError
from noisyrank._rounding.birkhoff import decompose


def dependent_round(fractions: ArrayLike, rng: np.random.Generator) -> Indices:
    """Draw a ranking in which item i is at position j with probability `fractions[i, j]`.

    `fractions` is (m, n), such as `Solution.fractions`. Each column must add up to 1, and each row
    to at most 1. The result is the indices of n distinct items, in order.
    """
    matrix = probability_array(fractions, "fractions", ("items", "positions"))
    unfilled, overused = np.abs(matrix.sum(axis=0) - 1) > 1e-5, matrix.sum(axis=1) > 1 + 1e-5
    if matrix.size == 0:
        raise InputError(f"fractions has shape {matrix.shape}, but needs an item and a position")
    if unfilled.any():
        raise InputError(f"fractions: position {unfilled.argmax()} does not add up to 1")
    if overused.any():
        raise InputError(f"fractions: item {overused.argmax()} adds up to more than 1")
    return np.asarray(draw_rankings(matrix, rng, 1)[0])


def draw_rankings(fractions: Floats, rng: np.random.Generator, draws: int) -> Indices:
    """Round independently `draws` times, giving (draws, n)."""
    items, terms, weights = decompose(fractions)
    rankings = terms[:, None, :]  # One stands for all the draws, until the first coins part them.
    while len(weights) > 1:
        half = len(weights) // 2
        left, right, odd = slice(half), slice(half, 2 * half), slice(2 * half, None)
        joint = weights[left] + weights[right]
        coins = rng.random((half, draws, terms.shape[1]))
        sides = coins < (weights[left] / joint)[:, None, None]
        merged = np.empty((len(weights) - half, *coins.shape[1:]), dtype=np.intp)
        merged[:half] = _merge(rankings[left], rankings[right], sides, len(items))
        merged[half:] = rankings[odd]
        rankings, weights = merged, np.concatenate([joint, weights[odd]])
    return items.take(rankings[0] if len(terms) > 1 else terms.repeat(draws, axis=0))


def _merge(left: Indices, right: Indices, sides: Mask, items: int) -> Indices:
    """Merge rankings, (pairs, draws or 1, n). A path or cycle follows `sides` at one slot."""
    names = _components(left, right, items)
    if left.shape == sides.shape:
        return np.where(sides.take(names), left, right)
    return np.where(np.take_along_axis(sides, names % left.shape[2], axis=2), left, right)


def _components(left: Indices, right: Indices, items: int) -> Indices:
    """Name each slot's path or cycle by one of its slots, as an index into the flattened array."""
    positions, slots = left.shape[2], np.arange(left.size)
    offsets = np.arange(0, left.size // positions * items, items).reshape(*left.shape[:2], 1)
    slot_in_left = np.full(offsets.size * items, -1)
    slot_in_left[(left + offsets).ravel()] = slots
    # A slot that takes right's item forces the same choice on the slot where left has that item.
    forced = slot_in_left.take((right + offsets).ravel())
    ends = (forced < 0).nonzero()[0]
    forced[ends] = ends
    # Pointer doubling names each cycle by its least slot, and each path by its end. An end's
    # name is negative so that it wins the minimum, and as an index still means the same slot.
    names = slots
    names[ends] -= left.size
    for _ in range((positions - 1).bit_length()):
        np.minimum(names, names.take(forced), out=names)
        forced = forced.take(forced)
    return names.reshape(left.shape)
