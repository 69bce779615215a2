"""Which arm of an experiment a unit is in."""

import hashlib
import itertools
from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from noisyrank._strict_model import StrictModel


class Arm(StrictModel):
    policy: str | None = None
    """None is the control: OpenSearch's own order."""
    weight: float = Field(default=1, ge=0, le=1e9)
    """With 0 nobody is assigned to it, but a request may still name it."""


class Experiment(StrictModel):
    salt: str = Field(min_length=1, max_length=100)
    traffic: float = Field(default=1, ge=0, le=1)
    arms: Mapping[str, Arm] = Field(min_length=1, max_length=20)
    collections: tuple[str, ...] = ()
    """By default, all."""
    shadow: StrictBool = False
    """Compute and log each arm's order, but serve what those outside the experiment get."""
    outside: Literal["policy", "original"] | None = None
    """What those outside it get: the collection's policy, or OpenSearch's order. See `keeps`."""

    @property
    def control(self) -> str:
        """The arm that the others are compared with."""
        return min(
            self.arms, key=lambda name: (self.arms[name].policy is not None, name != "control")
        )

    def covers(self, collection: str) -> bool:
        return not self.collections or collection in self.collections

    def keeps(self, policy: str) -> bool:
        """Whether those outside the experiment are still served by this, their collection's policy.

        They are, unless it is being tried against the original order, and so is not yet launched.
        """
        if self.outside:
            return self.outside == "policy"
        tried = {arm.policy for arm in self.arms.values()}
        return policy not in tried or (None not in tried and len(tried) > 1)

    def assign(self, name: str, unit: str) -> str | None:
        """The unit's arm, or None if it is outside the share of traffic.

        Entering and choosing an arm use separate parts of the hash, so raising the share moves
        nobody. Arms are sorted by name, so reordering them in the file moves nobody either.
        """
        digest = hashlib.sha256(f"{name}\0{self.salt}\0{unit}".encode(errors="replace")).digest()
        entry, choice = (int.from_bytes(digest[at : at + 6]) / 2**48 for at in (0, 6))
        if entry >= self.traffic:
            return None
        names = sorted(self.arms)
        edges = list(itertools.accumulate(self.arms[arm].weight for arm in names))
        return next(
            arm for arm, edge in zip(names, edges, strict=True) if choice * edges[-1] < edge
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.arms) < 2 and not self.shadow:
            raise ValueError("an experiment needs two or more arms, unless shadow = true")
        if not any(arm.weight for arm in self.arms.values()):
            raise ValueError("at least one arm needs a weight above 0")
        return self
