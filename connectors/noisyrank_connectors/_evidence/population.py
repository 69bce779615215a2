"""Fits a source's factors to the collection's own population, from a sample of fixed size."""

import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from noisyrank._arrays import Floats
from noisyrank._population import estimated_factors, factors_for
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._evidence.row_reader import RowReader
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._store import Batch, Origin
from noisyrank_connectors._tables import Table

_FITTED, _REPORTED = 200_000, 20_000
"""How many inferred documents are enough to fit the factors, and to say what they came to."""
_LEAST_SHARE = 1e-4


class RowSample:
    """The rows whose ids have the smallest hashes, so the order in which they come is no matter."""

    def __init__(self, size: int, width: int) -> None:
        self._size, self._limit = size, 2**32
        self._hashes, self._rows = [np.empty(0, np.int64)], [np.empty((0, width))]
        self.offered = 0

    def add(self, hashes: np.ndarray, rows: Floats) -> None:
        self.offered += len(rows)
        self._hashes.append(hashes[hashes < self._limit])
        self._rows.append(rows[hashes < self._limit])
        if sum(map(len, self._hashes)) > 2 * self._size:
            self._shrink()

    def rows(self) -> Floats:
        self._shrink()
        return self._rows[0]

    def _shrink(self) -> None:
        hashes, rows = np.concatenate(self._hashes), np.vstack(self._rows)
        if len(hashes) > self._size:
            self._limit = int(np.partition(hashes, self._size)[self._size])
        self._hashes, self._rows = [hashes[hashes < self._limit]], [rows[hashes < self._limit]]


def id_hashes(ids: list[str]) -> np.ndarray:
    return np.fromiter((zlib.crc32(name.encode(errors="replace")) for name in ids), np.int64)


class _Survey:
    """What some of a reader's sources say of a collection, before any factors."""

    def __init__(self, reader: RowReader, wanted: list[str], size: int) -> None:
        self._spans = reader.schema.spans
        self._places = {name: list(self._spans).index(name) for name in wanted}
        widths = {name: len(reader.schema.groups[name]) for name in wanted}
        self.inferred = {name: RowSample(size, width) for name, width in widths.items()}
        self.declared = {name: np.zeros(width) for name, width in widths.items()}

    def add(self, batch: Batch) -> None:
        if not self._places or batch.origins is None:
            return
        hashes = id_hashes(batch.ids)
        for name, at in self._places.items():
            values, origins = batch.values[:, self._spans[name]], batch.origins[:, at]
            inferred = origins == Origin.INFERRED
            self.inferred[name].add(hashes[inferred], values[inferred])
            self.declared[name] += values[origins == Origin.DECLARED].sum(axis=0)


def fitted(columns: Columns, opened: Callable[[], AbstractContextManager[Table]]) -> Columns:
    """Read the table through, and fit every source that has a population. Bad rows are skipped."""
    waiting = {source.attribute: source for source in columns.sources if source.needs_fitting}
    if not waiting:
        return columns
    raw = [replace(s, population=None) if s.attribute in waiting else s for s in columns.sources]
    with opened() as table:
        reader = replace(columns, sources=raw).reader(table)
        survey = _Survey(reader, list(waiting), _FITTED)
        for chunk in table:
            survey.add(reader.batch(chunk))
    return columns.with_factors({name: _factors(s, survey).tolist() for name, s in waiting.items()})


def _factors(source: Source, survey: _Survey) -> Floats:
    sample, declared = survey.inferred[source.attribute], survey.declared[source.attribute]
    if sample.offered < source.fewest_inferred:
        return np.ones(len(declared))
    if source.population == "estimate":
        assert source.base is not None  # Building the source has checked that.
        return estimated_factors(sample.rows(), source.base)
    # Known shares are of everybody, and those who declare are seldom a fair part of them.
    people = np.array(source.population) * (sample.offered + declared.sum())
    left = np.maximum(people - declared, _LEAST_SHARE * sample.offered)
    return factors_for(sample.rows(), left / left.sum())


class Estimates(_Survey):
    """Follows a load, to say what population was estimated."""

    def __init__(self, reader: RowReader) -> None:
        self._sources = [each for each in reader.sources if each.population == "estimate"]
        super().__init__(reader, [source.attribute for source in self._sources], _REPORTED)

    def shares(self) -> dict[str, dict[str, float] | None]:
        """Each group's share of the inferred documents. None where too few were to tell."""
        found: dict[str, dict[str, float] | None] = {}
        for source in self._sources:
            sample = self.inferred[source.attribute]
            found[source.attribute] = None
            if sample.offered and set(source.factors or ()) != {1}:
                mean = sample.rows().mean(axis=0).round(3).tolist()
                found[source.attribute] = dict(zip(source.groups, mean, strict=True))
        return found
