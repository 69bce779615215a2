"""People who are known in part, such as those with a gender and no race.

A method that dislikes variance, or follows prices, holds unknown documents in their places. Holding
these people too would deny them what their known attributes are due. Letting them compete under the
prior is worse: they look like coin flips, and lose half of their exposure.

So for the attribute that it lacks, each borrows the row of a known document in the same window.
The k-th best of those who lack it borrows from the same quantile of those who have it. If 2 lack a
race and 6 have one, they borrow from the 1st and the 4th. Together they then look like the known
documents, at every depth, so the method has no reason to prefer either kind. Nothing is left to
chance, and nothing that is borrowed is stored, reported or certified.
"""

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Mask
from noisyrank._errors import InputError
from noisyrank._policy import Policy
from noisyrank._problem.groups import attribute_blocks


def unknown_attributes(unknown: ArrayLike | None, policy: Policy, items: int) -> Mask:
    """Which attributes each item lacks, (m, attributes). A mask of shape (m,) means all of them."""
    attributes = len(policy.targets)
    if unknown is None:
        return np.zeros((items, attributes), dtype=bool)
    masks = _truth_values(unknown)
    if masks is None or masks.shape not in ((items,), (items, attributes)):
        raise InputError(
            f"unknown must be true or false for each of the {items} items, "
            f"or for each of them and each of the policy's {attributes} attributes"
        )
    return masks if masks.ndim == 2 else masks[:, None].repeat(attributes, axis=1)


def with_stand_ins(probabilities: Floats, lacking: Mask, policy: Policy) -> Floats:
    """P with borrowed rows for those who are known in part. Rows are by falling score, (m, p)."""
    filled = probabilities.copy()
    known_in_part = ~lacking.all(axis=1)
    for attribute, block in enumerate(attribute_blocks(policy)):
        lenders = np.flatnonzero(~lacking[:, attribute])
        borrowers = np.flatnonzero(lacking[:, attribute] & known_in_part)
        if len(lenders) and len(borrowers):
            same_quantile = np.arange(len(borrowers)) * len(lenders) // len(borrowers)
            filled[borrowers, block] = probabilities[lenders[same_quantile], block]
    return filled


def _truth_values(values: ArrayLike) -> Mask | None:
    try:
        array = np.asarray(values)
    except ValueError:  # It is ragged.
        return None
    if array.dtype == bool:
        return array
    return array == 1 if ((array == 0) | (array == 1)).all() else None
