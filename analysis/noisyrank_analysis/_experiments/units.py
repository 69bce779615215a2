"""Sums by unit. Memory grows with the units, not with their searches."""

from collections.abc import Callable, Mapping, Sequence
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats
from noisyrank_analysis._experiments.statistics import Ratio

MOST_ARMS = 32
_LEAST_MERGE = 50_000
_NAMED_PER_BATCH, _MOST_NAMED = 10, 2000


class Units:
    """A unit is kept as a 64-bit hash, with its arm. Only the busiest keep their names."""

    def __init__(self, arms: Sequence[str], columns: Sequence[str]) -> None:
        self.arms, self.columns = list(arms), list(columns)
        self._keys = [np.empty(0, dtype=np.int64)]
        self._sums = {name: [np.empty(0, dtype=np.float32)] for name in columns}
        self._names: dict[int, str] = {}

    def add(self, units: Sequence[str], arms: Sequence[int], values: Mapping[str, Floats]) -> None:
        hashes = _hashes(units)
        self._name_the_busiest(units, hashes >> 5, values)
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

    def name(self, arm: str, at: int) -> str:
        """That of one of a `column`'s units."""
        mine = (self._merge() & 31 == self.arms.index(arm)) & ~self._in_several()
        return self._names.get(int(self._merge()[mine][at] >> 5), "a unit whose name was not kept")

    def drop_busy(self, most_searches: int) -> tuple[int, Callable[[str], bool]]:
        """Leave out the units with more searches, in every arm. Return their count, and a test."""
        keys = self._merge()
        is_busy = self._sums["searches"][0] > most_searches
        owners = set((keys[is_busy] >> 5).tolist())
        self._keys = [keys[~is_busy]]
        self._sums = {name: [totals[~is_busy]] for name, [totals] in self._sums.items()}
        return len(owners), lambda unit: int(_hashes([unit])[0] >> 5) in owners

    def _name_the_busiest(
        self, units: Sequence[str], owners: NDArray[np.int64], values: Mapping[str, Floats]
    ) -> None:
        distinct, first, which = np.unique(owners, return_index=True, return_inverse=True)
        for column in {"searches", "clicks"}.intersection(self.columns):
            for at in np.argsort(-np.bincount(which, values[column]))[:_NAMED_PER_BATCH]:
                self._names.pop(int(distinct[at]), None)
                self._names[int(distinct[at])] = units[first[at]]
        if len(self._names) > 2 * _MOST_NAMED:
            self._forget_the_quietest()

    def _forget_the_quietest(self) -> None:
        owners = self._merge() >> 5
        busiest = owners[np.argsort(-self._sums["searches"][0])[:_MOST_NAMED]].tolist()
        latest = list(self._names)[-2 * _NAMED_PER_BATCH :]
        self._names = {key: self._names[key] for key in (*busiest, *latest) if key in self._names}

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


def _hashes(units: Sequence[str]) -> NDArray[np.int64]:
    # Not Python's own hash: it differs between runs, and so would the sums' last digits.
    digests = (blake2b(unit.encode(errors="replace"), digest_size=8).digest() for unit in units)
    return np.frombuffer(b"".join(digests), dtype="<i8")
