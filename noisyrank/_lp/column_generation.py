"""Solves the ranking LP by column generation on HiGHS.

With R (m, n) a fractional ranking and c[k, l] = Σ_{j ≤ k} Σ_i v[j] P[i, l] R[i, j], the LP is

    maximise  Σ W R − Σ cost[k, l](c[k, l])
    such that every position is filled, and no item is used more than once.

It has a column for each pair of an item and a position, and few of them matter. For the top 10 of
100 items there are 1,000, of which the optimum uses about 20. So HiGHS is given only a master
problem: a greedy ranking, with each item allowed a few places either way. Its duals then give the
reduced profit of every absent column, in one matrix product. Suppose that the bound on men at depth
4 has a dual of 0.3. Then a likely woman from rank 40 may now be profitable at position 4, and that
column is added. When no absent column is profitable, the master's optimum is the whole LP's.

Two things keep the master small. The prefix sums are telescoped: the row for (k, l) says
Σ_i v[k] P[i, l] R[i, k] = c[k, l] − c[k − 1, l], so a column has p + 2 entries instead of up to
np + 2. And a count that carries no cost has no row: its position joins the next count that does.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._lp.highs import AT_HIGH, AT_LOW, BASIC, Model

_TOLERANCES = 1e-10, 1e-7
"""The range of the tolerance on reduced costs. HiGHS's default, the second, can re-order ties."""
_PER_POSITION = 4
_KEPT_PER_POSITION = 5
_MANY_ROWS = 150
"""With more rows than this, pivots are slow. Early rounds are then solved roughly, and columns
that are far from profitable are dropped."""
_DROPPING_ROUNDS = 100
"""After this many rounds no column is dropped, so that none can be added and dropped for ever."""
_THIS_AND_NEXT = np.array([0, 1], dtype=np.int32)


@dataclass(frozen=True)
class PiecewiseCost:
    """A convex piecewise-linear cost for each count. The LP has a column for each piece."""

    knots: Floats
    """Where the slope changes, rising, (pieces − 1, counts)."""
    slopes: Floats
    """(pieces, counts)."""
    counted: Mask
    """Which counts have a cost, (p, n). Each group's count at the last depth must have one."""


@dataclass(frozen=True)
class RelevanceFloor:
    """One more row: Σ values × R ≥ least, with `values` (m, n)."""

    values: Floats
    least: float


class MasterProblem:
    """The rows are the positions, the prefixes, the floor, and the items that have a column."""

    def __init__(
        self,
        utilities: Floats,
        memberships: Floats,
        weights: Floats,
        cost: PiecewiseCost,
        deadline: float,
        floor: RelevanceFloor | None = None,
    ) -> None:
        """W is `utilities` (m, n), P is `memberships` (m, p), v is `weights` (n,)."""
        self._utilities = np.ascontiguousarray(utilities.T)
        self._floor = None if floor is None else np.ascontiguousarray(floor.values.T)
        self._loads, self._weights, self._cost = memberships, weights, cost
        self._positions, items = self._utilities.shape
        passed = cost.counted.cumsum().reshape(cost.counted.shape) - cost.counted
        self._prefix_rows = np.ascontiguousarray((self._positions + passed).T, dtype=np.int32)
        self._floor_row = self._positions + cost.slopes.shape[1]
        self._item_row = np.full(items, -1)
        self._column_items = self._column_positions = self._row_items = np.empty(0, dtype=np.intp)
        self._model, self._largest_cost = Model(deadline), max(utilities.max(), cost.slopes.max())
        sides = np.zeros(self._floor_row + 1)
        sides[: self._positions], sides[-1] = 1, floor.least if floor else 0
        self._model.add_rows(sides, np.append(sides[:-1], np.inf))
        self._add_pieces()

    def start(self, ranking: Indices, others: Mask) -> None:
        """Begin at a ranking that meets the floor, with R[i, j] allowed where `others[j, i]`."""
        others[np.arange(self._positions), ranking] = True
        positions, items = np.divmod(np.flatnonzero(others), others.shape[1])
        self._add_columns(positions, items)
        # Setting the basis saves HiGHS a pivot for each position and each prefix.
        counts = np.cumsum(self._loads[ranking] * self._weights[:, None], axis=0)
        holding = (counts.T[self._cost.counted] > self._cost.knots).sum(axis=0)
        piece = np.arange(len(self._cost.slopes))[:, None]
        pieces = np.where(piece == holding, BASIC, np.where(piece < holding, AT_HIGH, AT_LOW))
        columns = np.where(ranking[positions] == items, BASIC, AT_LOW)
        rows = [AT_LOW] * self._floor_row + [BASIC] * (1 + len(self._row_items))
        self._model.set_basis(pieces.ravel().tolist() + columns.tolist(), rows)

    def set_slopes(self, slopes: Floats) -> None:
        """Change what the pieces cost. The basis stays feasible."""
        self._model.set_first_costs(slopes.ravel())
        self._largest_cost = max(self._largest_cost, slopes.max())

    def solve(self, least_gain: float = 0) -> Floats:
        """Add columns until none would gain more than that, and return R, (m, n)."""
        finest, coarsest = _TOLERANCES
        least_gain = max(least_gain, min(max(1e-12 * self._largest_cost, finest), coarsest))
        tolerance = final = min(least_gain, coarsest)
        for turn in itertools.count():
            solution = self._model.run(tolerance)
            positions, items, gains = self._price(np.array(solution.row_dual), least_gain)
            if not len(items) and tolerance == final:
                break
            tolerance = final
            if self._floor_row > _MANY_ROWS and len(items) and turn < _DROPPING_ROUNDS:
                tolerance = max(float(np.median(gains)) / 2, final)
                self._drop_columns(np.array(solution.col_dual[self._cost.slopes.size :]))
            self._add_columns(positions, items)
        fractions = np.zeros(self._utilities.shape[::-1])
        values = np.array(solution.col_value[self._cost.slopes.size :])
        fractions[self._column_items, self._column_positions] = values.clip(0, 1)
        return fractions

    def _price(self, duals: Floats, least_gain: float) -> tuple[Indices, Indices, Floats]:
        """Pick the most profitable absent columns: a few per position, and one per good item."""
        positions = self._positions
        reduced_profits = np.dot(duals[self._prefix_rows] * self._weights[:, None], self._loads.T)
        reduced_profits += self._utilities
        reduced_profits += duals[:positions, None]
        if self._floor is not None:
            reduced_profits += duals[self._floor_row] * self._floor
        reduced_profits[self._column_positions, self._column_items] = -np.inf
        item_duals = np.zeros(reduced_profits.shape[1])
        item_duals[self._row_items] = duals[self._floor_row + 1 :]
        most = reduced_profits.max(axis=0) + item_duals
        items = np.flatnonzero(most > least_gain)
        reduced_profits = reduced_profits[:, items] + item_duals[items]
        wanted = reduced_profits > least_gain
        if len(items) > _PER_POSITION:
            keep = (
                reduced_profits
                >= np.partition(reduced_profits, -_PER_POSITION)[:, -_PER_POSITION, None]
            )
            best = np.argsort(most[items])[-2 * positions :]
            keep[reduced_profits[:, best].argmax(axis=0), best] = True
            wanted &= keep
        at, which = wanted.nonzero()
        return at, items[which], reduced_profits[at, which]

    def _drop_columns(self, losses: Floats) -> None:
        """Drop the columns with the worst reduced costs."""
        kept = _KEPT_PER_POSITION * self._positions
        if len(losses) <= kept:
            return
        idle = losses > max(np.partition(losses, kept)[kept], 1e-7)
        self._model.drop_columns(self._cost.slopes.size + np.flatnonzero(idle))
        self._column_items = self._column_items[~idle]
        self._column_positions = self._column_positions[~idle]

    def _add_columns(self, positions: Indices, items: Indices) -> None:
        self._column_items = np.concatenate([self._column_items, items])
        self._column_positions = np.concatenate([self._column_positions, positions])
        if new := sorted(set(items[self._item_row[items] < 0].tolist())):
            self._item_row[new] = np.arange(len(new)) + (self._floor_row + 1 + len(self._row_items))
            self._row_items = np.concatenate([self._row_items, new])
            self._model.add_rows(np.full(len(new), -np.inf), np.ones(len(new)))
        groups = self._loads.shape[1]
        rows = np.empty((len(items), groups + 3), dtype=np.int32)
        rows[:, 0], rows[:, -2], rows[:, -1] = positions, self._floor_row, self._item_row[items]
        rows[:, 1:-2] = self._prefix_rows[positions]
        values = np.ones(rows.shape)
        values[:, 1:-2] = self._loads[items] * self._weights[positions, None]
        values[:, -2] = 0 if self._floor is None else self._floor[positions, items]
        low, high = np.zeros(len(items)), np.full(len(items), np.inf)
        self._model.add_columns(-self._utilities[positions, items], low, high, rows, values)

    def _add_pieces(self) -> None:
        knots, slopes = self._cost.knots, self._cost.slopes
        low, high = np.zeros(slopes.shape), np.full(slopes.shape, np.inf)
        low[0], high[0], high[1:-1] = -np.inf, knots[0], knots[1:] - knots[:-1]
        # A count is subtracted in its own row and added in its group's next row, if there is one.
        own = np.arange(self._positions, self._floor_row, dtype=np.int32)
        values = np.ones((len(own), 2)) * (-1, 1)
        values[self._prefix_rows[-1] - self._positions, 1] = 0
        rows = np.vstack([own[:, None] + _THIS_AND_NEXT] * len(slopes))
        values = np.vstack([values] * len(slopes))
        self._model.add_columns(slopes.ravel(), low.ravel(), high.ravel(), rows, values)
