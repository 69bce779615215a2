"""Whether a classifier's scores tell the groups apart.

A calibrator that gives everybody the base rate has no calibration error, so that figure cannot
show a broken classifier. The area under the ROC curve can.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from noisyrank._arrays import Floats, Mask

_STANDARD_ERRORS, _LEAST_EDGE = 2, 0.02


@dataclass(frozen=True)
class Separation:
    auc: float
    """The chance that a member scores higher than a non-member. 0.5 is no better than a coin."""
    chance: float
    """How far from 0.5 it may be when the score says nothing."""

    @classmethod
    def of(cls, scores: Floats, members: Mask) -> "Separation":
        """By the Mann-Whitney statistic, in which a tie counts a half."""
        others = np.sort(scores[~members])
        below = sum(others.searchsorted(scores[members], side).sum() for side in ("left", "right"))
        pairs = int(members.sum()) * len(others)
        error = math.sqrt((len(scores) + 1) / (12 * pairs))
        return cls(float(below) / 2 / pairs, max(_STANDARD_ERRORS * error, _LEAST_EDGE))

    @property
    def is_inverted(self) -> bool:
        return self.auc < 0.5 - self.chance

    @property
    def is_informative(self) -> bool:
        return self.auc > 0.5 + self.chance


def why_unusable(by_group: Mapping[str, Separation]) -> str | None:
    for group, each in by_group.items():
        if each.is_inverted:
            return (
                f"the score for {group} falls as {group} gets likelier (AUC {each.auc:.2f}), so it "
                "is inverted: are the classifier's outputs, or the labels, swapped?"
            )
    if not any(each.is_informative for each in by_group.values()):
        best = max(each.auc for each in by_group.values())
        return (
            f"the score tells nothing of the groups (AUC {best:.2f}, where a coin has 0.5), so "
            "all would get much the same probabilities: check the columns, or label more rows."
        )
    return None
