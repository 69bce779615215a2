"""Made-up names that say something of a synthetic group, and tables of them like a census's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from noisyrank._arrays import Floats, Indices

NATION = {"amber": 0.4, "blue": 0.2, "coral": 0.2, "dune": 0.15, "elm": 0.05}
"""The tables' population. Like a real one, it is not the site's, and has one more group."""
_SYLLABLES = [start + vowel for start in "bdfgklmnprstvz" for vowel in "aeiou"]
_PEOPLE = 10_000_000


@dataclass(frozen=True)
class NameTable:
    names: list[str]
    likelihoods: Floats
    """The chance that a member of each group has each name, (groups, names)."""

    @classmethod
    def drawn(cls, rng: np.random.Generator, count: int, syllables: int, mixing: float) -> Self:
        """With less `mixing`, a name says more."""
        names: dict[str, None] = {}
        while len(names) < count:
            names["".join(rng.choice(_SYLLABLES, syllables)).title()] = None
        return cls(list(names), rng.dirichlet(np.full(count, mixing), len(NATION)))

    @property
    def header(self) -> list[str]:
        return ["name", "count", *(f"pct{group}" for group in NATION)]

    def rows(self) -> list[Sequence[object]]:
        people = _PEOPLE * self.likelihoods.T * list(NATION.values())
        return [
            [name.upper(), round(row.sum()), *(100 * row / row.sum()).round(2).tolist()]
            for name, row in zip(self.names, people, strict=True)
        ]

    def names_of(self, groups: Indices, rng: np.random.Generator) -> list[str]:
        passed = self.likelihoods.cumsum(axis=1)[groups] < rng.random((len(groups), 1))
        return [self.names[at] for at in passed.sum(axis=1).clip(max=len(self.names) - 1)]
