"""What every kind of evidence about an attribute can do, and the simplest kind."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._evidence.shares import Column, complete_shares, read_scores
from noisyrank_connectors._tables import Chunk, Table


class Evidence:
    attribute: str
    groups: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        """The columns that it needs."""
        raise NotImplementedError

    @property
    def optional_columns(self) -> list[str]:
        """The columns that it reads if they are there."""
        return []

    @property
    def base(self) -> Floats | None:
        """The groups' shares in the population that its probabilities assume, if that is known."""
        return None

    def settled(self, table: Table) -> "Evidence":
        """Decide, before any row is judged, what only the table can say."""
        return self

    def probabilities(self, chunk: Chunk) -> Floats:
        """(rows, groups), NaN where the attribute is unknown. Bad rows are noted on the chunk."""
        raise NotImplementedError

    def scores(self, chunk: Chunk) -> dict[str, Floats]:
        """What a calibrator is given, for each group that has a score of its own."""
        return dict(zip(self.groups, self.probabilities(chunk).T, strict=True))


@dataclass(frozen=True)
class Given(Evidence):
    """Probabilities as they stand. One group may have no column, and takes what is left."""

    attribute: str
    groups: tuple[str, ...]
    named: Mapping[str, str]
    """Each group's column. Until it is settled, only those that are not `attribute:group`."""

    @property
    def columns(self) -> list[str]:
        return list(self.named.values())

    @property
    def optional_columns(self) -> list[str]:
        return [f"{self.attribute}:{group}" for group in self.groups if group not in self.named]

    def settled(self, table: Table) -> Self:
        columns = {g: self.named.get(g, f"{self.attribute}:{g}") for g in self.groups}
        found = {g: name for g, name in columns.items() if g in self.named or name in table}
        if len(missing := [group for group in self.groups if group not in found]) > 1:
            raise InputError(f"{table.name} has no column named {self.attribute}:{missing[0]}")
        return replace(self, named=found)

    def probabilities(self, chunk: Chunk) -> Floats:
        names = map(self.named.get, self.groups)
        columns = [Column.read(chunk, name) if name else None for name in names]
        return complete_shares(chunk, self.attribute, columns)

    def scores(self, chunk: Chunk) -> dict[str, Floats]:
        """If one of two groups was given a column of its own, only that one is scored."""
        own = [group for group, name in self.named.items() if name != f"{self.attribute}:{group}"]
        scored = own if (len(own), len(self.groups)) == (1, 2) else list(self.named)
        values = read_scores(chunk, [self.named[group] for group in scored])
        return dict(zip(scored, values.T, strict=True))
