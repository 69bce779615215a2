"""Calibrator files, and raw scores as evidence. contributing/formats.md gives the format."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from noisyrank import InputError, PolicyError
from noisyrank._arrays import Floats
from noisyrank._strict_model import StrictModel
from noisyrank.calibration import Calibrator
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.evidence import Evidence
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.shares import read_scores
from noisyrank_connectors._tables import Chunk, Table

_MAX_BYTES = 16 * 2**20


class Covariate(StrictModel):
    """A column that says something of the groups: a number, or a category."""

    column: str
    mean: float = 0
    """What a blank number counts as."""
    categories: tuple[str, ...] = ()
    """Any other is the baseline."""

    def features(self, chunk: Chunk) -> Floats:
        if not self.categories:
            return np.nan_to_num(chunk.numbers(self.column), nan=self.mean)[:, None]
        return self.encoded(list(map(canonical, chunk.texts(self.column))))

    def encoded(self, texts: Sequence[str]) -> Floats:
        return np.asarray(1.0 * (np.array(texts, dtype=str)[:, None] == np.array(self.categories)))


class Calibrated(StrictModel):
    """A calibrator, with the attribute that it gives and the columns that it reads."""

    version: Literal[3] = 3
    """Earlier versions lack some keys, whose defaults then give them their meaning."""
    attribute: str
    groups: tuple[str, ...]
    columns: list[str]
    covariates: tuple[Covariate, ...] = ()
    shares: tuple[float, ...] = ()
    """Each group's share of the sample, which is the population that it assumes."""
    calibrator: Calibrator

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                fields = json.loads(file.read(_MAX_BYTES))
            if fields["version"] not in (1, 2, 3):
                raise PolicyError(f"it has version {fields['version']}: upgrade noisyrank")
            return cls(**fields | {"version": 3})
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except PolicyError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"{path} is not a file that `noisyrank calibrate` wrote") from None

    def dump(self) -> str:
        return self.model_dump_json(indent=1) + "\n"

    @property
    def scored(self) -> list[str]:
        """The groups that have a score of their own."""
        return list(map(canonical, self.groups[: len(self.columns)]))

    def applied(self, scores: Floats, chunk: Chunk) -> Floats:
        known = ~np.isnan(scores).any(axis=1)
        values = np.full((len(chunk), len(self.groups)), np.nan)
        more = [covariate.features(chunk) for covariate in self.covariates]
        if known.any():
            values[known] = self.calibrator.apply(
                scores[known], np.hstack(more)[known] if more else None
            )
        return values

    @field_validator("attribute")
    @classmethod
    def _canonical(cls, attribute: str) -> str:
        return canonical(attribute)

    @model_validator(mode="after")
    def _check(self) -> Self:
        scored, weights = len(self.columns), self.calibrator.weights
        width = 1 + scored + sum(len(each.categories) or 1 for each in self.covariates)
        fits = (
            (len(weights), len(weights[0])) == (len(self.groups), width)
            if weights
            else len(self.calibrator.curves) == scored
        )
        if not fits or len(set(map(canonical, self.groups))) != max(scored, 2):
            raise ValueError("its groups, columns and curves do not pair up")
        if len(self.shares) not in (0, len(self.groups)):
            raise ValueError("its groups and shares do not pair up")
        return self


@dataclass(frozen=True)
class OwnScores(Evidence):
    """The columns that a calibrator was fitted on, for a source that names no other evidence."""

    attribute: str
    groups: tuple[str, ...]
    """Of two, the second may have no score."""
    names: tuple[str, ...]

    @classmethod
    def of(cls, calibrated: Calibrated) -> Self:
        return cls(calibrated.attribute, tuple(calibrated.scored), tuple(calibrated.columns))

    @property
    def columns(self) -> list[str]:
        return list(self.names)

    @property
    def optional_columns(self) -> list[str]:
        return [self._packed.column, *self._packed.optional_columns] if self._is_packed else []

    def settled(self, table: Table) -> Evidence:
        is_one_cell = self._is_packed and self._packed.column in table
        return self._packed.settled(table) if is_one_cell else self

    def scores(self, chunk: Chunk) -> dict[str, Floats]:
        return dict(zip(self.groups, read_scores(chunk, self.names).T, strict=False))

    @property
    def _packed(self) -> Packed:
        return Packed(self.attribute, self.groups, self.names[0].rpartition(":")[0])

    @property
    def _is_packed(self) -> bool:
        """`calibrate --packed` names its columns `cell:group`. A flat table has only the cell."""
        return tuple(self._packed.parts.values()) == self.names


@dataclass(frozen=True)
class Recalibrated(Evidence):
    """A calibrator, on top of the evidence that gives its scores."""

    attribute: str
    groups: tuple[str, ...]
    calibrated: Calibrated
    under: Evidence

    @property
    def columns(self) -> list[str]:
        return [*self.under.columns, *(each.column for each in self.calibrated.covariates)]

    @property
    def optional_columns(self) -> list[str]:
        return self.under.optional_columns

    @property
    def base(self) -> Floats | None:
        return np.array(self.calibrated.shares)[self._order] if self.calibrated.shares else None

    def settled(self, table: Table) -> Self:
        return replace(self, under=self.under.settled(table))

    def probabilities(self, chunk: Chunk) -> Floats:
        scores = self.under.scores(chunk)
        for group in set(self.calibrated.scored) - scores.keys():
            raise InputError(
                f"the calibrator of {self.attribute} needs a score for {group}, which its source "
                "does not give: run `noisyrank calibrate` again"
            )
        ordered = np.column_stack([scores[group] for group in self.calibrated.scored])
        return self.calibrated.applied(ordered, chunk)[:, self._order]

    @property
    def _order(self) -> list[int]:
        return list(map(list(map(canonical, self.calibrated.groups)).index, self.groups))
