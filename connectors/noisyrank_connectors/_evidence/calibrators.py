"""Calibrator files, and raw scores as evidence. docs/backfill.md gives the format."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from noisyrank import InputError, PolicyError
from noisyrank._arrays import Floats
from noisyrank._strict_model import StrictModel
from noisyrank.calibration import Calibrator
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.packed import Packed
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

    version: Literal[1, 2] = 1
    """2 is for multinomial ones. Curves are still written as 1, which every release reads."""
    attribute: str
    groups: tuple[str, ...]
    columns: list[str]
    covariates: tuple[Covariate, ...] = ()
    calibrator: Calibrator

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                fields = json.loads(file.read(_MAX_BYTES))
            if fields["version"] not in (1, 2):
                raise PolicyError(f"it has version {fields['version']}: upgrade noisyrank")
            return cls(**fields)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except PolicyError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"{path} is not a file that `noisyrank calibrate` wrote") from None

    def dump(self) -> str:
        unused = {"covariates": True, "calibrator": {"weights", "logs"}}
        text = self.model_dump_json(indent=1, exclude=unused if self.version == 1 else None)  # type: ignore[arg-type]
        return text + "\n"

    def reading(self, table: Table) -> "Calibrated | PackedScores":
        """`calibrate --packed` names its columns `cell:group`. A flat table has only the cell."""
        cell = self.columns[0].rpartition(":")[0]
        packed = Packed(self.attribute, self.groups, cell)
        is_packed = list(packed.parts.values()) == self.columns and cell in table
        return PackedScores(self, packed) if is_packed and not packed.was_opened(table) else self

    def probabilities(self, chunk: Chunk) -> Floats:
        return self.applied(read_scores(chunk, self.columns), chunk)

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
        return self


class PackedScores:
    """A calibrator whose raw scores are all in one cell."""

    def __init__(self, calibrated: Calibrated, packed: Packed) -> None:
        self._calibrated, self._packed = calibrated, packed
        self.attribute, self.groups, self.columns = packed.attribute, packed.groups, packed.columns

    def probabilities(self, chunk: Chunk) -> Floats:
        scores = read_scores(self._packed.unpacked(chunk), self._calibrated.columns)
        return self._calibrated.applied(scores, chunk)


def read_scores(chunk: Chunk, columns: Sequence[str]) -> Floats:
    """(rows, columns). A row must give all of them, or none."""
    scores = np.column_stack([chunk.numbers(column) for column in columns])
    blank = np.isnan(scores)
    problem = f"only some of {', '.join(columns)} are filled in: give all, or leave all blank"
    chunk.flag(blank.any(axis=1) & ~blank.all(axis=1), problem)
    return scores
