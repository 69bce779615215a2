"""What the LP pays for: sums over the ranking, each with a convex piecewise-linear cost.

Item i at position j adds weights[j, s] × loads[i, s] to sum s. For a group's head count the load is
P and the weight is 1. For DCG the load is the gain and the weight is the discount. A sum may have a
cost at several depths, as a group's count does, or only at the last.

The loads differ from search to search. All that is here can often be kept for a policy.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._lp.highs import AT_HIGH, AT_LOW, BASIC, Columns, Status
from noisyrank._memo import remembered

_BY_EDGES_PASSED = AT_LOW, BASIC, AT_HIGH


@dataclass(frozen=True, eq=False)
class Costs:
    """A *count* is one sum down to one depth. Its cost is in pieces, each a column of the LP."""

    weights: Floats
    """(n, sums)."""
    counted: Mask
    """The depths at which each sum has a cost, (sums, n). The last depth always has one."""
    counts: Indices
    """Each piece's count, numbered along the rows of `counted`. They rise."""
    begins: Floats
    """Where each piece begins. A count cannot be lower than its first piece's beginning."""
    ends: Floats
    slopes: Floats

    @classmethod
    def between(cls, weights: Floats, counted: Mask, edges: Floats, slopes: Floats) -> Self:
        """`edges` is (counts, pieces + 1), and `slopes` (counts, pieces). Empty pieces go."""
        begins, ends = edges[:, :-1], edges[:, 1:]
        kept = begins < ends
        return cls(weights, counted, kept.nonzero()[0], begins[kept], ends[kept], slopes[kept])

    @classmethod
    def of_totals(cls, weights: Floats, edges: Floats, slopes: Floats) -> Self:
        """For sums that have a cost only over the whole ranking."""
        counted = np.zeros(weights.shape[::-1], dtype=bool)
        counted[:, -1] = True
        return cls.between(weights, counted, edges, slopes)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        counts, before = [], 0
        for part in parts:
            counts.append(part.counts + before)
            before += part.size
        return cls(
            np.concatenate([part.weights for part in parts], axis=1),
            np.concatenate([part.counted for part in parts]),
            np.concatenate(counts),
            np.concatenate([part.begins for part in parts]),
            np.concatenate([part.ends for part in parts]),
            np.concatenate([part.slopes for part in parts]),
        )

    @remembered
    def times(self, price: float) -> Self:
        return replace(self, slopes=self.slopes * price)

    @property
    def size(self) -> int:
        """How many counts there are. Each has a row of the LP, after those of the positions."""
        return int(self.counts[-1]) + 1

    @functools.cached_property
    def rows(self) -> NDArray[np.int32]:
        """The row that each position adds to, (n, sums): that of the sum's next count."""
        earlier = self.counted.cumsum().reshape(self.counted.shape) - self.counted
        return np.ascontiguousarray((len(self.weights) + earlier).T, dtype=np.int32)

    @functools.cached_property
    def columns(self) -> Columns:
        """A count is the sum of its pieces. It leaves its own row, and enters its sum's next."""
        is_first = np.ones(len(self.counts), dtype=bool)
        is_first[1:] = self.counts[1:] != self.counts[:-1]
        low = np.where(is_first, self.begins, 0)
        high = self.ends - np.where(is_first, 0, self.begins)
        is_carried = self.counted.nonzero()[1][self.counts] < len(self.weights) - 1
        rows = np.empty((len(self.counts), 2), dtype=np.int32)
        rows[:, 0] = len(self.weights) + self.counts
        rows[:, 1] = (rows[:, 0] + 1) * is_carried
        values = np.full(rows.shape, -1.0)
        values[:, 1] = is_carried
        return Columns(low, high, rows, values)

    def allow(self, ranked_loads: Floats) -> bool:
        """Whether no count is below its least, in a ranking whose items have these loads."""
        is_reached = self._values(ranked_loads) > self.begins
        return len(set(self.counts[is_reached].tolist())) == self.size

    def statuses(self, ranked_loads: Floats) -> list[Status]:
        """Each piece's place in the basis of a ranking, whose items have these loads, (n, sums)."""
        values = self._values(ranked_loads)
        edges_passed = np.add(values > self.begins, values > self.ends, dtype=np.intp)
        return [_BY_EDGES_PASSED[edges] for edges in edges_passed.tolist()]

    def _values(self, ranked_loads: Floats) -> Floats:
        """The value of each piece's count."""
        counts = (ranked_loads * self.weights).cumsum(axis=0)
        return np.asarray(counts.T[self.counted][self.counts])
