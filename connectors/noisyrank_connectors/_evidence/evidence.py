"""Each kind of evidence about an attribute, and how it becomes probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from noisyrank._arrays import SUM_SLACK, Floats
from noisyrank_connectors._tables import Chunk


class Evidence(Protocol):
    @property
    def attribute(self) -> str: ...

    @property
    def groups(self) -> tuple[str, ...]: ...

    @property
    def columns(self) -> list[str]:
        """The columns it reads."""

    def probabilities(self, chunk: Chunk) -> Floats:
        """(rows, groups), NaN where the attribute is unknown. Bad rows are noted on the chunk."""


@dataclass(frozen=True)
class Given:
    """Probabilities as they stand. One group may have no column, and takes what is left."""

    attribute: str
    groups: tuple[str, ...]
    sources: Mapping[str, str]
    """Each group's column."""

    @property
    def columns(self) -> list[str]:
        return list(self.sources.values())

    def probabilities(self, chunk: Chunk) -> Floats:
        given = np.array(
            [chunk.probabilities(self.sources[g]) for g in self.groups if g in self.sources]
        )
        blank = np.isnan(given)
        chunk.flag(
            blank.any(axis=0) & ~blank.all(axis=0),
            f"{self.attribute} is only partly filled in: give every group, or leave them all blank",
        )
        total = given.sum(axis=0)
        for at, group in enumerate(self.groups):
            if group not in self.sources:
                given = np.insert(given, at, np.maximum(1 - total, 0), axis=0)
                total = np.maximum(total, 1)
        for side, wrong in (("more", total > 1 + SUM_SLACK), ("less", total < 1 - SUM_SLACK)):
            chunk.flag(wrong, f"the groups of {self.attribute} add up to {side} than 1")
        return np.asarray((given / np.maximum(total, 0.5)).T)
