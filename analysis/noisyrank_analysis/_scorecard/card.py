"""What one way of ranking gives each group, and whom it harms."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Mask
from noisyrank._problem import attribute_blocks
from noisyrank_analysis._scorecard.inference import Share

SURE = 0.8
"""A document is unsure if its likeliest group has less than this."""
FEWEST_PEOPLE = 5
"""The share of a page that has fewer would give away their probabilities."""
KINDS = {"exposure": "exposure", "first": "first places"}
_SLACK = {"exposure": (0.05, 0.002), "first": (0.1, 0.01)}
"""A loss counts if it is over both a part of what the group had, and a part of the whole."""
_OVERSHOOT = 0.85
"""A group that had its target is harmed if it is left with less than this much of it."""


@dataclass(frozen=True)
class GroupShares:
    exposure: Share
    first: Share


@dataclass(frozen=True)
class Card:
    groups: dict[str, GroupShares]
    unknown: float
    """The exposure of documents that have no probabilities."""
    unsure: float
    likely: dict[str, dict[str, float]]
    """By kind and group, the share with labels imputed. It is steadier than the estimate."""
    searches: float
    """How many independent searches the figures are worth."""


def unsure_documents(probabilities: Floats, unknown: Mask, policy: Policy) -> Mask:
    likeliest = [probabilities[:, block].max(axis=1) for block in attribute_blocks(policy)]
    return np.asarray((np.min(likeliest, axis=0) < SURE) & ~unknown)


def harms(before: Card, after: Card, targets: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    """Each group that ends further below its target than it was, and in which kind.

    With few labels an estimate may fall by chance, so the imputed share or the interval must.
    """
    for group, target in targets.items():
        for kind in KINDS:
            old, new = (getattr(card.groups[group], kind) for card in (before, after))
            imputed = before.likely[kind][group], after.likely[kind][group]
            pairs = imputed, (old.mean, new.high)
            if any(_harmed(had, has, target, kind, after.searches) for had, has in pairs):
                yield group, kind


def _harmed(before: float, after: float, target: float, kind: str, searches: float) -> bool:
    part, whole = _SLACK[kind]
    if before < target:
        return before - after > max(part * before, whole)
    # First places that are shared out exactly by the targets still fall by lot.
    chance = 2 * math.sqrt(target * (1 - target) / searches) * (kind == "first")
    return target - after > max((1 - _OVERSHOOT) * target + chance, whole)
