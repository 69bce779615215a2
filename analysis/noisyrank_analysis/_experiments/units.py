"""Sums by unit. Memory grows with the units, not with their searches."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats
from noisyrank_analysis._experiments.statistics import Ratio

MOST_ARMS = 32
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
        if sum(map(len, self._keys[1:])) > max(len(self._keys[0]) // 16, _LEAST_MERGE):
            self._merge()

    @property
    def crossed(self) -> int:
        """Units seen in more than one arm. They are left out of every arm."""
        return len(np.unique(self._merge()[self._in_several()] >> 5))

    def sizes(self) -> dict[str, int]:
        counts = np.bincount(self._merge()[~self._in_several()] & 31, minlength=MOST_ARMS)
        return dict(zip(self.arms, counts.tolist(), strict=False))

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
            # Only the new keys are sorted, and put in their places among the old.
            old, *parts = self._keys
            new, which = np.unique(np.concatenate(parts), return_inverse=True)
            places = old.searchsorted(new)
            seen = places < len(old)
            seen[seen] = old[places[seen]] == new[seen]
            self._keys = [np.insert(old, places[~seen], new[~seen])]
            for name, (totals, *added) in self._sums.items():
                sums = np.bincount(which, np.concatenate(added))
                totals[places[seen]] += sums[seen]
                self._sums[name] = [np.insert(totals, places[~seen], sums[~seen])]
        return self._keys[0]
