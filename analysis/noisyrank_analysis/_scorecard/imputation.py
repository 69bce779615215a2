"""A best guess at every document's group, for figures that are not linear in membership."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats
from noisyrank._multinomial import fit_weights, softmax
from noisyrank._problem import attribute_blocks


@dataclass(frozen=True)
class Imputer:
    """P, recalibrated on the labels that there are. With few, it stays close to P."""

    fits: list[tuple[slice, Floats]]

    @classmethod
    def fit(cls, probabilities: Floats, labels: Floats, policy: Policy) -> Self:
        fits = []
        for block in attribute_blocks(policy):
            if (known := labels[:, block].any(axis=1)).any():
                size = block.stop - block.start
                start = np.eye(size, size + 1, k=1)
                truth = labels[known, block].argmax(axis=1)
                features = _features(probabilities[known, block])
                fits.append((block, fit_weights(features, truth, start, match_shares=False)))
        return cls(fits)

    def apply(self, probabilities: Floats, labels: Floats) -> Floats:
        likely = probabilities.copy()
        for block, weights in self.fits:
            guesses = softmax(_features(probabilities[:, block]) @ weights.T)
            known = labels[:, block].any(axis=1, keepdims=True)
            likely[:, block] = np.where(known, labels[:, block], guesses)
        return likely


def _features(probabilities: Floats) -> Floats:
    return np.column_stack([np.ones(len(probabilities)), np.log(probabilities + 1e-3)])
