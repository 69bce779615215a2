"""Array types, and the checks that turn a caller's input into them."""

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
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        # numpy's own message would quote the value.
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.size == 0 and array.ndim == 1:
        array = array.reshape((0,) * len(axes))
    if array.ndim != len(axes):
        raise InputError(f"{name} has shape {array.shape}, but must be ({', '.join(axes)})")
    if not np.isfinite(array).all():
        place = first(~np.isfinite(array))
        kind = "NaN" if np.isnan(array[place]) else "infinite"
        raise InputError(f"{name}{list(place)} is {kind}, but must be a finite number")
    return array


def probability_array(
    values: ArrayLike, name: str = "probabilities", axes: tuple[str, ...] = ("items", "groups")
) -> Floats:
    """Like `finite_array`, for entries in [0, 1]."""
    array = finite_array(values, name, axes)
    if array.size and (array.min() < 0 or array.max() > 1):
        outside = (array < -1e-9) | (array > 1 + 1e-9)
        if outside.any():
            place = first(outside)
            raise InputError(
                f"{name}{list(place)} is {array[place]:g}, but a probability lies between 0 and 1"
            )
        return array.clip(0, 1)
    return array


def mask_array(values: ArrayLike | None, name: str, size: int) -> Mask:
    """One truth value for each of `size` items. None means that all are false."""
    if values is None:
        return np.zeros(size, dtype=bool)
    array = finite_array(values, name, ("items",))
    if len(array) != size or (array * (1 - array)).any():
        raise InputError(f"{name} must be true or false for each of the {size} items")
    return array > 0


def first(mask: Mask) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(np.argwhere(mask)[0].tolist())


def discounts(positions: int) -> Floats:
    """DCG's weight of each position: 1 / log2(j + 1), for j from 1."""
    return 1 / np.log2(np.arange(2, positions + 2, dtype=np.float64))


def attention_shares(positions: int) -> Floats:
    """`discounts`, adding up to 1."""
    weights = discounts(positions)
    return np.asarray(weights / weights.sum())
