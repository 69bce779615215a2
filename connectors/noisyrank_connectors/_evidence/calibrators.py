"""Calibrator files, and raw scores as evidence. docs/backfill.md gives the format."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from noisyrank import InputError, PolicyError
from noisyrank._arrays import Floats
from noisyrank._model import StrictModel
from noisyrank.calibration import Calibrator
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables import Chunk

_MAX_BYTES = 16 * 2**20


class Calibrated(StrictModel):
    """A calibrator, with the attribute that it gives and the columns that it reads."""

    version: Literal[1] = 1
    attribute: str
    groups: tuple[str, ...]
    columns: list[str]
    calibrator: Calibrator

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                fields = json.loads(file.read(_MAX_BYTES))
            if fields["version"] != 1:
                raise PolicyError(f"it has version {fields['version']}: upgrade noisyrank")
            return cls(**fields)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except PolicyError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"{path} is not a file that `noisyrank calibrate` wrote") from None

    def probabilities(self, chunk: Chunk) -> Floats:
        scores = read_scores(chunk, self.columns)
        known = ~np.isnan(scores).any(axis=1)
        values = np.full((len(chunk), len(self.groups)), np.nan)
        if known.any():
            values[known] = self.calibrator.apply(scores[known])
        return values

    @field_validator("attribute")
    @classmethod
    def _canonical(cls, attribute: str) -> str:
        return canonical(attribute)

    @model_validator(mode="after")
    def _check(self) -> Self:
        curves = len(self.calibrator.curves)
        if len(self.columns) != curves or len(set(map(canonical, self.groups))) != max(curves, 2):
            raise ValueError("its groups, columns and curves do not pair up")
        return self


def read_scores(chunk: Chunk, columns: Sequence[str]) -> Floats:
    """(rows, columns). A row must give all of them, or none."""
    scores = np.column_stack([chunk.numbers(column) for column in columns])
    blank = np.isnan(scores)
    problem = f"only some of {', '.join(columns)} are filled in: give all, or leave all blank"
    chunk.flag(blank.any(axis=1) & ~blank.all(axis=1), problem)
    return scores
