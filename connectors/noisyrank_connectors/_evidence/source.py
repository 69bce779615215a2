"""One attribute's source: the person's own word if they gave it, and otherwise an inference."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._population import reweighted
from noisyrank_connectors._evidence.evidence import Evidence, Given
from noisyrank_connectors._evidence.labels import flag_other_labels, read_labels
from noisyrank_connectors._store import Origin, Origins
from noisyrank_connectors._tables import Chunk, ReadOptions, Table

SILENT, REFUSED, _OTHER = -1, -2, -3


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

    def read(self, chunk: Chunk) -> tuple[Floats, Origins]:
        """P, (rows, groups), and where each row came from. Bad rows are noted on the chunk."""
        inferring = self.view_of(chunk)
        values = self._inferred(inferring)
        origins = np.where(np.isnan(values[:, 0]), Origin.UNKNOWN, Origin.INFERRED).astype(np.uint8)
        if self.declared:
            answers = self.answers(chunk)
            given, refused = answers >= 0, answers == REFUSED
            values[given] = np.eye(len(self.groups))[answers[given]]
            values[refused] = np.nan
            origins[given], origins[refused] = Origin.DECLARED, Origin.OPTED_OUT
        for row, problem in inferring.problems.items():
            if origins[row] < Origin.DECLARED:  # A bad guess does not matter beside an answer.
                chunk.problems.setdefault(row, problem)
        return values, origins

    def view_of(self, chunk: Chunk) -> Chunk:
        """The same rows under this source's options, with no problems noted yet."""
        return replace(chunk.under(self._options(chunk.options)), problems={})

    def answers(self, chunk: Chunk) -> Indices:
        """Each row's declared group, by its index. Otherwise `SILENT` or `REFUSED`."""
        own, column = chunk.under(self._options(chunk.options)), self.declared or ""
        meanings = {"": SILENT} | dict.fromkeys(self.refusals, REFUSED)
        meanings |= {group: at for at, group in enumerate(self.groups)}
        labels = read_labels(own, column, [name for name in meanings if name])
        answers = np.array([meanings.get(label, _OTHER) for label in labels])
        if (others := answers == _OTHER).any():
            self._note_other_answers(own, column, others)
        # Somebody who names a group that we lack has still answered, so nothing is guessed.
        return np.where(others, REFUSED if own.options.skip_other_labels else SILENT, answers)

    def _note_other_answers(self, chunk: Chunk, column: str, others: Mask) -> None:
        if chunk.options.skip_other_labels:
            what = f"rows declare another {column}, so nothing was inferred for them"
            chunk.table.left_out[what] += int(others.sum())
            return
        remedy = (
            "In the configuration, map them with `label_map`, or list them under `refusals` to "
            "infer nothing"
        )
        flag_other_labels(chunk, column, others, self.groups, remedy)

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
        return replace(options, **self.options) if self.options else options
