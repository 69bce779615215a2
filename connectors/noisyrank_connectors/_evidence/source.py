"""One attribute's source: the person's own word if they gave it, and otherwise an inference."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank._population import reweighted
from noisyrank_connectors._evidence.evidence import Evidence, Given
from noisyrank_connectors._evidence.labels import read_labels
from noisyrank_connectors._store import Origin, Origins, Said
from noisyrank_connectors._tables import Chunk, ReadOptions, Table


@dataclass(frozen=True)
class Source:
    attribute: str
    groups: tuple[str, ...]
    evidence: Evidence | None
    declared: str | None = None
    refusals: tuple[str, ...] = ()
    population: Literal["estimate"] | tuple[float, ...] | None = None
    fewest_inferred: int = 1
    """With fewer, the population is not fitted."""
    factors: tuple[float, ...] | None = None
    """They move an inference to this collection's population. A full load fits them."""
    assumed_base: tuple[float, ...] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """The `ReadOptions` in which it differs from its table."""
    description: Mapping[str, Any] = field(default_factory=dict)
    """Its settings, with each file's digest in place of its path."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The name of the file that has each of those digests."""

    @property
    def columns(self) -> list[str]:
        return [*(self.evidence.columns if self.evidence else ()), *filter(None, [self.declared])]

    @property
    def base(self) -> Floats | None:
        if self.assumed_base:
            return np.array(self.assumed_base)
        return self.evidence.base if self.evidence else None

    @property
    def needs_fitting(self) -> bool:
        return bool(self.population) and self.factors is None

    def settled(self, table: Table) -> Self:
        evidence = self.evidence
        if evidence is None or self._is_only_declared(table):
            return replace(self, evidence=None)
        with table.under(self._options(table.options)):
            evidence = evidence.settled(table)
        return replace(self, groups=evidence.groups, evidence=evidence)

    def read(self, chunk: Chunk, said: NDArray[np.uint8] | None) -> tuple[Floats, Origins]:
        """P, (rows, groups), and where each row came from. `said` is from `answers`."""
        inferring = self.view_of(chunk)
        values = self._inferred(inferring)
        origins = np.where(np.isnan(values[:, 0]), Origin.UNKNOWN, Origin.INFERRED).astype(np.uint8)
        if said is not None:
            given, refused = said <= len(self.groups), said == Said.REFUSAL
            values[given] = np.eye(len(self.groups))[said[given] - 1]
            values[refused | (said == Said.DISAGREEING)] = np.nan
            origins[said == Said.DISAGREEING] = Origin.UNKNOWN
            origins[given], origins[refused] = Origin.DECLARED, Origin.OPTED_OUT
        for row, problem in inferring.problems.items():
            if origins[row] < Origin.DECLARED:  # A bad guess does not matter beside an answer.
                chunk.problems.setdefault(row, problem)
        return values, origins

    def view_of(self, chunk: Chunk) -> Chunk:
        """The same rows under this source's options, with no problems noted yet."""
        return replace(chunk.under(self._options(chunk.options)), problems={})

    def answers(self, chunk: Chunk) -> NDArray[np.uint8]:
        """What each row declares, as `read_labels` gives it."""
        own = chunk.under(self._options(chunk.options))
        return read_labels(own, self.declared or "", self.groups, self.refusals)

    def _inferred(self, chunk: Chunk) -> Floats:
        if self.evidence is None:
            return np.full((len(chunk), len(self.groups)), np.nan)
        if self.needs_fitting:
            raise InputError(f"the population of {self.attribute} has not been fitted yet")
        values = self.evidence.probabilities(chunk)
        return reweighted(values, np.array(self.factors)) if self.factors else values

    def _is_only_declared(self, table: Table) -> bool:
        """A source that names no evidence takes `attribute:group` columns, if there are any."""
        evidence = self.evidence
        if not (self.declared and isinstance(evidence, Given)) or evidence.named:
            return False
        return not any(name in table for name in evidence.optional_columns)

    def _options(self, options: ReadOptions) -> ReadOptions:
        """Flags add to its own spellings."""
        spellings = {**self.options.get("label_map", {}), **options.label_map}
        return replace(options, **{**self.options, "label_map": spellings})
