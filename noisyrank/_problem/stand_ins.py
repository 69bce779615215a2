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

from noisyrank._arrays import Floats, Mask, finite_array, mask_array
from noisyrank._errors import InputError
from noisyrank._policy import Policy
from noisyrank._problem.groups import attribute_blocks


def unknown_attributes(unknown: ArrayLike | None, policy: Policy, items: int) -> Mask:
    """Which attributes each item lacks, (m, attributes). A mask of shape (m,) means all of them."""
    attributes = len(policy.targets)
    if unknown is None or not is_by_attribute(unknown):
        return np.repeat(mask_array(unknown, "unknown", items)[:, None], attributes, axis=1)
    masks = finite_array(unknown, "unknown", ("items", "attributes"))
    if masks.shape != (items, attributes) or (masks * (1 - masks)).any():
        raise InputError(
            f"unknown must be true or false for each of the {items} items, "
            f"or for each of them and each of the policy's {attributes} attributes"
        )
    return masks > 0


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


def is_by_attribute(unknown: ArrayLike | None) -> bool:
    """Whether a caller's `unknown` has a column for each attribute."""
    try:
        return unknown is not None and np.ndim(unknown) == 2
    except ValueError:  # It is ragged, which the check of its shape will say.
        return False
