"""Sums by unit. Memory grows with the units, not with their searches."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank._statistics import Ratio
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables import ReadOptions, open_table

_LEAST_MERGE = 50_000


class Units:
    """A unit is kept as a 64-bit hash, with its arm."""

    def __init__(self, arms: Sequence[str], columns: Sequence[str]) -> None:
        self.arms, self.columns = list(arms), list(columns)
        self._keys = [np.empty(0, dtype=np.int64)]
        self._sums = {name: [np.empty(0, dtype=np.float32)] for name in columns}

    def add(self, units: Sequence[str], arms: Sequence[int], values: Mapping[str, Floats]) -> None:
        # Not Python's own hash: it differs between runs, and so would the sums' last digits.
        digests = (blake2b(unit.encode(errors="replace"), digest_size=8).digest() for unit in units)
        hashes = np.frombuffer(b"".join(digests), dtype="<i8")
        self._keys.append(hashes & ~31 | np.array(arms, dtype=np.int64))
        for name, parts in self._sums.items():
            parts.append(values[name].astype(np.float32))
        if sum(map(len, self._keys[1:])) > max(len(self._keys[0]) // 4, _LEAST_MERGE):
            self._merge()

    @property
    def crossed(self) -> int:
        """Units seen in more than one arm. They are left out of every arm."""
        return len(np.unique(self._merge()[self._in_several()] >> 5))

    def column(self, arm: str, name: str) -> Floats:
        mine = (self._merge() & 31 == self.arms.index(arm)) & ~self._in_several()
        return np.asarray(self._sums[name][0][mine], dtype=np.float64)

    def ratio(self, arm: str, numerator: str, denominator: str) -> Ratio:
        return Ratio.of(self.column(arm, numerator), self.column(arm, denominator))

    def _in_several(self) -> NDArray[np.bool_]:
        owners = self._merge() >> 5
        several = np.zeros(len(owners), dtype=bool)
        several[1:] = owners[1:] == owners[:-1]
        several[:-1] |= several[1:].copy()
        return several

    def _merge(self) -> NDArray[np.int64]:
        if len(self._keys) > 1:
            keys, which = np.unique(np.concatenate(self._keys), return_inverse=True)
            self._keys = [keys]
            for name, parts in self._sums.items():
                self._sums[name] = [np.bincount(which, np.concatenate(parts)).astype(np.float32)]
        return self._keys[0]


def read_units(path: str | Path, arms: Sequence[str], options: ReadOptions) -> Units:
    """From a table of `unit`, `arm`, `searches` and `clicks`. A unit's rows are added up."""
    if len(arms) > 20:
        raise InputError("the limit is 20 arms")
    number = {canonical(arm): at for at, arm in enumerate(arms)}
    units, rows = Units(arms, ["searches", "clicks"]), 0
    with open_table(path, ["unit", "arm"], options) as table:
        for chunk in table:
            names = chunk.ids("unit")
            chunk.flag([not name for name in names], "unit is blank")
            which = [number.get(canonical(arm), -1) for arm in chunk.texts("arm")]
            problem = f"arm is not one of {', '.join(arms)}. Name other arms with --split"
            chunk.flag(np.array(which) < 0, problem)
            counts = {name: chunk.numbers(name, required=True) for name in units.columns}
            for name, values in counts.items():
                wrong = (values < 0) | (values % 1 != 0) | (values > 2**24)
                chunk.flag(wrong, f"{name} must be a whole number from 0 to {2**24:,}")
            chunk.flag(
                (counts["searches"] == 0) & (counts["clicks"] > 0), "it has clicks, but no searches"
            )
            chunk.check()
            units.add(names, which, counts)
            rows += len(chunk)
    if not rows:
        raise InputError(f"{table.name} has a header but no rows")
    return units
