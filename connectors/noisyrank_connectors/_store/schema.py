"""What a collection stores for each document, and its encoding."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank._policy import MAX_GROUPS
from noisyrank_connectors._base import StoreError, canonical

_SCALE = 50_000  # Fits 16 bits, and keeps four decimals exactly.
_UNKNOWN = 0xFFFF

Document = dict[str, dict[str, float]]
"""One document's probabilities, by attribute and group. Unknown attributes are left out."""


@dataclass(frozen=True)
class Schema:
    """A collection's attributes and their groups, in stored order."""

    groups: Mapping[str, tuple[str, ...]]

    @classmethod
    def of(cls, groups: Mapping[str, Iterable[str]]) -> "Schema":
        schema = cls({canonical(a): tuple(map(canonical, names)) for a, names in groups.items()})
        if not 0 < len(schema.columns) <= MAX_GROUPS:
            raise InputError(
                f"a collection holds 1 to {MAX_GROUPS} groups, not {len(schema.columns)}"
            )
        return schema

    @functools.cached_property
    def columns(self) -> list[str]:
        return [f"{name}:{group}" for name, groups in self.groups.items() for group in groups]

    @functools.cached_property
    def spans(self) -> dict[str, slice]:
        """Each attribute's columns."""
        starts = {name: self.columns.index(f"{name}:{g[0]}") for name, g in self.groups.items()}
        return {name: slice(at, at + len(self.groups[name])) for name, at in starts.items()}

    @property
    def width(self) -> int:
        """Bytes per document."""
        return 2 * len(self.columns)

    def encode(self, values: Floats) -> bytes:
        """Pack rows of probabilities, NaN where unknown, as little-endian 16-bit fractions."""
        steps = np.empty_like(values)
        for span in self.spans.values():
            # Rounding the running total, not each group, keeps an attribute's sum exact.
            totals = np.rint(np.cumsum(values[:, span], axis=1) * _SCALE)
            steps[:, span] = np.diff(totals, axis=1, prepend=0)
        return np.where(np.isnan(steps), _UNKNOWN, steps).astype("<u2").tobytes()

    def decode(self, records: list[bytes | None]) -> Floats:
        """Unpack stored records. A missing one is a row of NaN."""
        unknown = b"\xff" * self.width
        packed = b"".join([record or unknown for record in records])
        if len(packed) == len(records) * self.width:
            values = _values().take(np.frombuffer(packed, dtype="<u2"))
            if math.isfinite(values.sum()) or not np.isinf(values).any():
                return values.reshape(-1, len(self.columns))
        raise StoreError("a stored record is damaged: run the backfill again")

    def document(self, row: Floats) -> Document:
        return {
            name: dict(zip(self.groups[name], row[span].tolist(), strict=True))
            for name, span in self.spans.items()
            if not np.isnan(row[span.start])
        }

    def mean(self, values: Floats) -> list[float]:
        """Each group's mean over the rows that know it. With none, the groups are equal."""
        means: list[float] = []
        for span in self.spans.values():
            known = values[~np.isnan(values[:, span.start]), span]
            size = known.shape[1]
            means += known.mean(axis=0).round(12).tolist() if len(known) else [1 / size] * size
        return means


@functools.cache
def _values() -> Floats:
    """What each 16-bit step stands for. One that is never written is infinite."""
    values = np.arange(_UNKNOWN + 1) / _SCALE
    values[_SCALE + 1 :], values[_UNKNOWN] = np.inf, np.nan
    return values


@dataclass(frozen=True)
class Lookup:
    """The probabilities of some documents, all from one generation."""

    schema: Schema
    values: Floats = field(repr=False)
    """One row per id, NaN where unknown."""
    mean: Floats = field(repr=False)
    """The collection's mean."""
