"""Array types, and the checks that turn a caller's input into them."""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from noisyrank._errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

SUM_SLACK = 0.02
"""How far rounding in a source may carry an attribute's probabilities away from 1."""


def finite_array(values: ArrayLike, name: str, axes: tuple[str, ...]) -> Floats:
    """Return `values` as floats with one axis per name in `axes`, or say what is wrong."""
    array = _float_array(values, name, axes)
    if np.count_nonzero(np.isfinite(array)) < array.size:
        place = first(~np.isfinite(array))
        kind = "NaN" if np.isnan(array[place]) else "infinite"
        raise InputError(f"{name}{list(place)} is {kind}, but must be a finite number")
    return array


def probability_array(
    values: ArrayLike, name: str = "probabilities", axes: tuple[str, ...] = ("items", "groups")
) -> Floats:
    """Like `finite_array`, for entries in [0, 1]."""
    array = _float_array(values, name, axes)
    if array.size == 0 or (array.min() >= 0 and array.max() <= 1):
        return array
    outside = (finite_array(array, name, axes) < -1e-9) | (array > 1 + 1e-9)
    if outside.any():
        place = first(outside)
        raise InputError(
            f"{name}{list(place)} is {array[place]:g}, but a probability lies between 0 and 1"
        )
    return array.clip(0, 1)


def _float_array(values: ArrayLike, name: str, axes: tuple[str, ...]) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        # numpy's own message would quote the value.
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.size == 0 and array.ndim == 1:
        array = array.reshape((0,) * len(axes))
    if array.ndim != len(axes):
        raise InputError(f"{name} has shape {array.shape}, but must be ({', '.join(axes)})")
    return array


def first(mask: Mask) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(np.argwhere(mask)[0].tolist())


@functools.lru_cache(256)
def discounts(positions: int) -> Floats:
    """DCG's weight of each position: 1 / log2(j + 1), for j from 1."""
    return _read_only(1 / np.log2(np.arange(2, positions + 2, dtype=np.float64)))


@functools.lru_cache(256)
def attention_weights(positions: int, curve: tuple[float, ...]) -> Floats:
    """How much each position is seen, where the most is 1. `curve` is a policy's `attention`.

    With no curve, and past its end, attention falls as `discounts` do.
    """
    weights = discounts(max(positions, len(curve))).copy()
    if curve:
        weights *= curve[-1] / weights[len(curve) - 1]
        weights[: len(curve)] = curve
    return _read_only(weights[:positions] / max(curve, default=1))


@functools.lru_cache(256)
def attention_shares(positions: int, curve: tuple[float, ...]) -> Floats:
    """`attention_weights`, adding up to 1."""
    weights = attention_weights(positions, curve)
    return _read_only(weights / weights.sum())


def discount_shares(positions: int) -> Floats:
    """`discounts`, adding up to 1."""
    return attention_shares(positions, ())


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
