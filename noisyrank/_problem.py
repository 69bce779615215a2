"""One ranking problem, as every method sees it."""

from dataclasses import dataclass, field

import numpy as np

from noisyrank._arrays import Floats
from noisyrank._bounds import Bounds
from noisyrank._groups import Groups
from noisyrank._policy import Policy


@dataclass(frozen=True)
class Problem:
    """Items are numbered by falling score, so the original ranking is 0, 1, 2, …"""

    gains: Floats = field(repr=False)
    groups: Groups
    bounds: Bounds
    policy: Policy
    seed: int | None
    deadline: float

    @property
    def positions(self) -> int:
        return len(self.bounds.weights)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)
