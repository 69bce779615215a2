"""Column generation on HiGHS, for ranking LPs whose prefix counts carry a convex cost.

With R (m, n) a fractional ranking and c[k, l] = Σ_{j ≤ k} Σ_i v[j] P[i, l] R[i, j], this solves

    maximise  Σ W R − Σ cost[k, l](c[k, l])
    such that every position is filled, and no item is used more than once.

The prefix sums are telescoped: the row for (k, l) says Σ_i v[k] P[i, l] R[i, k] = c[k, l] −
c[k − 1, l], so a column of R has p + 2 entries, not up to np + 2. Only a few hundred of the mn
columns are ever handed to HiGHS. The rest are priced from the duals in one matrix product.
"""

import threading
import time
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices
from noisyrank._errors import SolverError, SolverTimeout

_WORTH_ADDING = 1e-7  # HiGHS's own tolerance on reduced costs.
_PER_POSITION = 4
_OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
}
_DUAL, _PRIMAL = 1, 4
_local = threading.local()


@dataclass(frozen=True)
class Pieces:
    """A convex piecewise-linear cost: a count is a sum of bounded pieces, each at its own price.

    Every array is (pieces, n, p).
    """

    low: Floats
    high: Floats
    price: Floats


@dataclass(frozen=True)
class Floor:
    """One more row: Σ values × R ≥ least, with `values` (m, n)."""

    values: Floats
    least: float


class RankingLP:
    """One LP. It borrows its thread's HiGHS instance until the next one is made there."""

    def __init__(
        self,
        utilities: Floats,
        loads: Floats,
        weights: Floats,
        pieces: Pieces,
        deadline: float,
        floor: Floor | None = None,
    ) -> None:
        """W is `utilities` (m, n), P is `loads` (m, p), v is `weights` (n,)."""
        self._utilities = np.ascontiguousarray(utilities.T)
        self._loads, self._weights, self._deadline = loads, weights, deadline
        self._positions, items = self._utilities.shape
        self._piece_count = pieces.price.size
        self._absent = np.ones_like(self._utilities, dtype=bool)
        self._item_row = np.full(items, -1)
        self._column_items = self._column_positions = self._row_items = np.empty(0, dtype=np.intp)
        self._floor = None if floor is None else np.ascontiguousarray(floor.values.T)
        self._prefix_end = self._positions * (1 + loads.shape[1])
        self._fixed_rows = self._prefix_end + 1
        self._highs = _empty_highs()
        sides = np.zeros(self._fixed_rows)
        sides[: self._positions], sides[-1] = 1, floor.least if floor else 0
        self._add_rows(sides, np.append(sides[:-1], np.inf))
        self._add_pieces(pieces)

    def add_columns(self, wanted: NDArray[np.bool_]) -> None:
        """Let R[i, j] be non-zero wherever `wanted[j, i]`."""
        positions, items = np.nonzero(wanted)
        self._absent[positions, items] = False
        self._column_items = np.concatenate([self._column_items, items])
        self._column_positions = np.concatenate([self._column_positions, positions])
        self._admit(np.flatnonzero(wanted.any(axis=0) & (self._item_row < 0)))
        groups = self._loads.shape[1]
        rows = np.empty((len(items), groups + 3), dtype=np.int32)
        rows[:, 0], rows[:, -2], rows[:, -1] = positions, self._prefix_end, self._item_row[items]
        rows[:, 1:-2] = (self._positions + positions * groups)[:, None] + np.arange(groups)
        values = np.ones(rows.shape)
        values[:, 1:-2] = self._loads[items] * self._weights[positions, None]
        values[:, -2] = 0 if self._floor is None else self._floor[positions, items]
        low, high = np.zeros(len(items)), np.full(len(items), np.inf)
        self._add_columns(-self._utilities[positions, items], low, high, rows, values)

    def set_prices(self, price: Floats) -> None:
        """Change what the pieces cost. The basis stays feasible."""
        columns = np.arange(self._piece_count, dtype=np.int32)
        self._highs.changeColsCost(self._piece_count, columns, price.ravel())

    def solve(self) -> Floats:
        """Add columns until none would help, and return the optimal R, (m, n)."""
        while True:
            solution = self._run()
            wanted = self._price(np.array(solution.row_dual))
            if not wanted.any():
                break
            self.add_columns(wanted)
        fractions = np.zeros(self._utilities.shape[::-1])
        values = np.array(solution.col_value)[self._piece_count :]
        fractions[self._column_items, self._column_positions] = values.clip(0, 1)
        return fractions

    def _price(self, duals: Floats) -> NDArray[np.bool_]:
        """The absent columns most worth adding: a few per position."""
        positions = self._positions
        prefix = duals[positions : self._prefix_end].reshape(positions, -1)
        profit = (prefix * self._weights[:, None]) @ self._loads.T
        profit += self._utilities
        profit += duals[:positions, None]
        if self._floor is not None:
            profit += duals[self._prefix_end] * self._floor
        profit[:, self._row_items] += duals[self._fixed_rows :]
        wanted: NDArray[np.bool_] = (profit > _WORTH_ADDING) & self._absent
        items = np.flatnonzero(wanted.any(axis=0))
        if len(items) > _PER_POSITION:
            profit = profit[:, items] * wanted[:, items]
            cut = np.partition(profit, -_PER_POSITION, axis=1)[:, -_PER_POSITION]
            keep = profit >= cut[:, None]
            best = np.argsort(-profit.max(axis=0))[: 2 * positions]
            keep[profit.argmax(axis=0)[best], best] = True
            wanted[:, items] &= keep
        return wanted

    def _run(self) -> highspy.HighsSolution:
        highs, left = self._highs, self._deadline - time.monotonic()
        if left > 0:
            # HiGHS counts its limit from the instance's first run, not from this one.
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            if highs.run() == highspy.HighsStatus.kError:
                # Another user of HiGHS in this thread has fixed the scheduler's size.
                highs.setOptionValue("threads", 0)
                highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                highs.setOptionValue("simplex_strategy", _PRIMAL)
                return highs.getSolution()
            if status != highspy.HighsModelStatus.kTimeLimit:
                raise SolverError(f"HiGHS found no optimum: {highs.modelStatusToString(status)}")
        raise SolverTimeout("the LP passed its time limit: allow more time, or lower top_n")

    def _admit(self, items: Indices) -> None:
        """Give items their "at most once" rows."""
        if len(items):
            self._item_row[items] = self._fixed_rows + len(self._row_items) + np.arange(len(items))
            self._row_items = np.concatenate([self._row_items, items])
            self._add_rows(np.full(len(items), -np.inf), np.ones(len(items)))

    def _add_pieces(self, pieces: Pieces) -> None:
        # c[k] leaves row k and enters row k + 1, which the last depth does not have.
        count, positions, groups = pieces.price.shape
        own = positions + np.tile(np.arange(positions * groups, dtype=np.int32), count)
        rows = np.column_stack([own, own + groups])
        values = np.where(rows < self._prefix_end, [-1.0, 1.0], 0.0)
        self._add_columns(
            pieces.price.ravel(), pieces.low.ravel(), pieces.high.ravel(), rows, values
        )

    def _add_rows(self, low: Floats, high: Floats) -> None:
        none = np.empty(0, dtype=np.int32)
        self._highs.addRows(len(low), low, high, 0, none, none, np.empty(0))

    def _add_columns(
        self, cost: Floats, low: Floats, high: Floats, rows: NDArray[np.int32], values: Floats
    ) -> None:
        kept = np.abs(values) > 1e-9
        sizes = kept.sum(axis=1, dtype=np.int32)
        starts = np.cumsum(sizes, dtype=np.int32) - sizes
        entries = values[kept]
        self._highs.addCols(len(cost), cost, low, high, len(entries), starts, rows[kept], entries)


def _empty_highs() -> highspy.Highs:
    """This thread's solver, cleared. An instance is costly to make and not safe to share."""
    if not hasattr(_local, "highs"):
        _local.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            _local.highs.setOptionValue(name, value)
    highs: highspy.Highs = _local.highs
    highs.clearModel()
    highs.setOptionValue("simplex_strategy", _DUAL)
    return highs
