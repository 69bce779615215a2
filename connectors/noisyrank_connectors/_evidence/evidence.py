"""Each kind of evidence about an attribute, and how it becomes probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from noisyrank._arrays import Floats
from noisyrank_connectors._evidence.shares import Column, complete_shares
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
        names = map(self.sources.get, self.groups)
        return complete_shares(
            chunk, self.attribute, [Column.read(chunk, n) if n else None for n in names]
        )
