"""Which documents' groups are known, and not guessed.

A label that is already in P cannot judge P, since its error is zero by construction. Such documents
count as certain, and the others are corrected only by labels drawn from the others.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Mask
from noisyrank._problem import attribute_blocks
from noisyrank_connectors._store import Origin, Origins


@dataclass(frozen=True)
class Evidence:
    """What is known of some documents. The first two are (documents, the policy's columns)."""

    probabilities: Floats
    labels: Floats
    origins: Origins
    """(documents, attributes)."""

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            np.vstack([self.probabilities, other.probabilities]),
            np.vstack([self.labels, other.labels]),
            np.vstack([self.origins, other.origins]),
        )


@dataclass(frozen=True)
class Certainty:
    blocks: list[slice]
    trusts_ones: list[bool]
    """For each attribute, whether a probability of exactly 1 is taken for a label.

    That is how labels look in a table, or after an upsert. But a classifier's hard guesses look the
    same, so it holds only among other probabilities, and while no label contradicts one.
    """

    @classmethod
    def of(cls, evidence: Evidence, policy: Policy, *, from_store: bool) -> Self:
        """The store marks who is certain. There, some label must show that ones are labels too."""
        blocks, trusts = attribute_blocks(policy), []
        for block, origins in zip(blocks, evidence.origins.T, strict=True):
            guessed = origins == Origin.INFERRED
            predicted, labels = (
                evidence.probabilities[guessed, block],
                evidence.labels[guessed, block],
            )
            is_one = predicted.max(axis=1) == 1
            is_contradicted = is_one & ((labels * (1 - predicted)).sum(axis=1) > 0)
            is_shown = not from_store or (is_one & labels.any(axis=1)).any()
            trusts.append(bool(is_shown and not is_one.all() and not is_contradicted.any()))
        return cls(blocks, trusts)

    def split(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """The membership of the certain documents, and the labels that can judge the others.

        Each has zeros for the rest. A label of somebody who has opted out is not used.
        """
        certain, judging = np.zeros_like(evidence.labels), evidence.labels.copy()
        for at, block in enumerate(self.blocks):
            is_certain = self._is_certain(evidence, at)
            certain[is_certain, block] = evidence.probabilities[is_certain, block]
            judging[is_certain | (evidence.origins[:, at] == Origin.OPTED_OUT), block] = 0
        return certain, judging

    def _is_certain(self, evidence: Evidence, attribute: int) -> Mask:
        origins = evidence.origins[:, attribute]
        is_stated = (origins == Origin.CONFIRMED) | (origins == Origin.DECLARED)
        if not self.trusts_ones[attribute]:
            return np.asarray(is_stated)
        is_one = evidence.probabilities[:, self.blocks[attribute]].max(axis=1) == 1
        return np.asarray(is_stated | (is_one & (origins == Origin.INFERRED)))
