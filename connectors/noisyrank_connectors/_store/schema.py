"""What a collection stores for each document, and its encoding."""

import enum
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank._policy import MAX_GROUPS
from noisyrank_connectors._base import StoreError, canonical

_SCALE = 50_000  # Fits 16 bits, and keeps four decimals exactly.
_CONFIRMED, _DECLARED, _OPTED_OUT, UNKNOWN_CODE = 0xFFFA, 0xFFFC, 0xFFFE, 0xFFFF
"""A confirmed or a declared attribute has that code for 0, and the next one for 1."""
NOT_GIVEN = 0xFFF9
"""In a row that is being written, a column that is to stay as it is."""

_DAMAGED = "a stored record is damaged: run the backfill again"

Document = dict[str, dict[str, float]]
"""One document's probabilities, by attribute and group. Unknown attributes are left out."""


class Origin(enum.IntEnum):
    """Where one attribute of one document came from. A later one outranks an earlier one."""

    UNKNOWN = 0
    INFERRED = 1
    CONFIRMED = 2
    DECLARED = 3
    OPTED_OUT = 4


Origins = NDArray[np.uint8]
"""An `Origin` for each document and attribute."""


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

    def encode(self, values: Floats, origins: Origins | None = None) -> bytes:
        """Pack rows of probabilities, NaN where unknown, as little-endian 16-bit fractions."""
        steps = np.empty_like(values)
        for span in self.spans.values():
            # Rounding the running total, not each group, keeps an attribute's sum exact.
            totals = np.rint(np.cumsum(values[:, span], axis=1) * _SCALE)
            steps[:, span] = np.diff(totals, axis=1, prepend=0)
        steps[np.isnan(steps)] = UNKNOWN_CODE
        if origins is not None and (origins > Origin.INFERRED).any():
            by_column = np.repeat(origins, list(map(len, self.groups.values())), axis=1)
            steps = np.where(by_column == Origin.CONFIRMED, _CONFIRMED + values, steps)
            steps = np.where(by_column == Origin.DECLARED, _DECLARED + values, steps)
            steps[by_column == Origin.OPTED_OUT] = _OPTED_OUT
        return steps.astype("<u2").tobytes()

    def decode(self, records: Sequence[bytes | None]) -> Floats:
        """Unpack stored records. A missing one is a row of NaN."""
        values = _values().take(self._codes(records))
        if math.isfinite(values.sum()) or not np.isinf(values).any():
            return values
        raise StoreError(_DAMAGED)

    def origins(self, records: Sequence[bytes | None]) -> Origins:
        first_columns = [span.start for span in self.spans.values()]
        return _origins().take(self._codes(records)[:, first_columns])

    def guessed_origins(self, values: Floats) -> Origins:
        """The origins of values that say nothing of where they came from."""
        is_known = ~np.isnan(values[:, [span.start for span in self.spans.values()]])
        return np.where(is_known, Origin.INFERRED, Origin.UNKNOWN).astype(np.uint8)

    def _codes(self, records: Sequence[bytes | None]) -> NDArray[np.uint16]:
        unknown = b"\xff" * self.width
        packed = b"".join([record or unknown for record in records])
        if len(packed) != len(records) * self.width:
            raise StoreError(_DAMAGED)
        return np.frombuffer(packed, dtype="<u2").reshape(-1, len(self.columns))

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
    values = np.arange(UNKNOWN_CODE + 1) / _SCALE
    values[_SCALE + 1 :] = np.inf
    values[_CONFIRMED:] = 0, 1, 0, 1, np.nan, np.nan
    return values


@functools.cache
def _origins() -> Origins:
    origins = np.full(UNKNOWN_CODE + 1, Origin.INFERRED, dtype=np.uint8)
    origins[_CONFIRMED:_DECLARED] = Origin.CONFIRMED
    origins[_DECLARED:_OPTED_OUT] = Origin.DECLARED
    origins[_OPTED_OUT] = Origin.OPTED_OUT
    origins[UNKNOWN_CODE] = Origin.UNKNOWN
    return origins


@dataclass(frozen=True)
class Lookup:
    """The probabilities of some documents, all from one generation."""

    schema: Schema
    values: Floats = field(repr=False)
    """One row per id, NaN where unknown."""
    mean: Floats = field(repr=False)
    """The collection's mean."""
    generation: int | None = None
    records: Sequence[bytes | None] | None = field(default=None, repr=False)
    """The same rows as they are stored, from a store that knows their origins."""

    @property
    def origins(self) -> Origins:
        if self.records is None:
            return self.schema.guessed_origins(self.values)
        return self.schema.origins(self.records)

    def origins_of(self, attributes: Iterable[str]) -> Origins:
        stored = list(self.schema.groups)
        return self.origins[:, [stored.index(canonical(name)) for name in attributes]]
