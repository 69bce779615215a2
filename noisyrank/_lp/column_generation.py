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

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._lp.costs import Costs
from noisyrank._lp.highs import AT_LOW, BASIC, Columns, Model

_TOLERANCES = 1e-10, 1e-7
"""The range of the tolerance on reduced costs. HiGHS's default, the second, can re-order ties."""
_PER_POSITION = 8
_KEPT_PER_POSITION = 5
_MANY_ROWS = 150
"""With more rows than this, pivots are slow. Early rounds are then solved roughly, and columns
that are far from profitable are dropped."""
_ROUGH = 2e-3
"""The tolerance of the first round of such an LP, if it need not reach the optimum."""
_DROPPING_ROUNDS = 100
"""After this many rounds no column is dropped, so that none can be added and dropped for ever."""


class MasterProblem:
    """The rows are the positions, the counts, and the items that have a column.

    A column is named by its cell: its place in the flattened (n, m) utilities.
    """

    def __init__(self, utilities: Floats, loads: Floats, costs: Costs, deadline: float) -> None:
        """`utilities` is W transposed, (n, m), and −∞ where an item may not be at a position."""
        self._utilities, self._loads, self._costs = utilities, loads, costs
        self._positions, self._items = utilities.shape
        self.is_optimal = False
        """Whether the last `solve` went on until no column was profitable."""
        self._cells = np.empty(0, dtype=np.intp)
        self._item_rows: dict[int, int] = {}
        self._first_item_row = self._positions + costs.size
        self._largest_cost = max(utilities.max(), costs.slopes.max())
        sides = np.zeros(self._first_item_row)
        sides[: self._positions] = 1
        self._model = Model(deadline)
        self._model.add_rows(sides, sides)
        self._model.add_columns(costs.slopes, costs.columns)

    def start(self, ranking: Indices, wanted: Mask) -> None:
        """Begin at a ranking that the costs allow, with the columns that are `wanted`, (n, m)."""
        own = np.arange(0, wanted.size, self._items) + ranking
        wanted = (wanted & (self._utilities > -np.inf)).ravel()
        wanted[own] = False
        cells = np.concatenate([own, wanted.nonzero()[0]])
        self._add_columns(cells)
        # Setting the basis saves HiGHS a pivot for each position and each count.
        pieces = self._costs.statuses(self._loads[ranking])
        columns = [BASIC] * len(own) + [AT_LOW] * (len(cells) - len(own))
        rows = [AT_LOW] * self._first_item_row + [BASIC] * len(self._item_rows)
        self._model.set_basis(pieces + columns, rows)

    def set_slopes(self, slopes: Floats) -> None:
        """Change what the pieces cost. The basis stays feasible."""
        self._model.set_first_costs(slopes)
        self._largest_cost = max(self._largest_cost, slopes.max())

    def solve(self, rounds: int | None = None) -> Floats:
        """Add columns until none is profitable, and return R, (m, n).

        With `rounds`, stop after so many runs of HiGHS, which may be short of the optimum.
        """
        finest, coarsest = _TOLERANCES
        tolerance = final = min(max(1e-12 * self._largest_cost, finest), coarsest)
        if rounds and self._first_item_row > _MANY_ROWS:
            tolerance = _ROUGH
        pieces = len(self._costs.slopes)
        self.is_optimal = False
        for done in itertools.count(1):
            solution = self._model.run(tolerance)
            if done == rounds:
                break
            cells, gains = self._price(np.array(solution.row_dual), final)
            if not len(cells) and tolerance == final:
                self.is_optimal = True
                break
            tolerance = final
            if self._first_item_row > _MANY_ROWS and len(cells) and done <= _DROPPING_ROUNDS:
                tolerance = max(float(np.median(gains)) / 2, final)
                self._drop_columns(np.array(solution.col_dual[pieces:]))
            self._add_columns(cells)
        fractions = np.zeros(self._utilities.shape)
        fractions.put(self._cells, np.maximum(solution.col_value[pieces:], 0))
        return fractions.T

    def _price(self, duals: Floats, least_gain: float) -> tuple[Indices, Floats]:
        """Pick the most profitable absent columns, and return them with their reduced profits."""
        profits = (duals[self._costs.rows] * self._costs.weights).dot(self._loads.T)
        profits += self._utilities
        profits += duals[: self._positions, None]
        profits.put(self._cells, -np.inf)
        item_duals = np.zeros(self._items)
        item_duals.put(list(self._item_rows), duals[self._first_item_row :])
        items = (profits.max(axis=0) + item_duals > least_gain).nonzero()[0]
        if len(items) == 0:
            return items, np.empty(0)
        profits = profits.take(items, axis=1) + item_duals[items]
        wanted = profits > least_gain
        if len(items) > _PER_POSITION:
            wanted &= _best(profits)
        positions, which = wanted.nonzero()
        return positions * self._items + items[which], profits[wanted]

    def _drop_columns(self, losses: Floats) -> None:
        """Drop the columns with the worst reduced costs."""
        kept = _KEPT_PER_POSITION * self._positions
        if len(losses) <= kept:
            return
        idle = losses > max(np.partition(losses, kept)[kept], 1e-7)
        self._model.drop_columns(len(self._costs.slopes) + np.flatnonzero(idle))
        self._cells = self._cells[~idle]

    def _add_columns(self, cells: Indices) -> None:
        positions, items = np.divmod(cells, self._items)
        rows = np.empty((len(cells), self._loads.shape[1] + 2), dtype=np.int32)
        rows[:, 0] = positions
        rows[:, 1:-1] = self._costs.rows.take(positions, axis=0)
        rows[:, -1] = self._rows_of(items.tolist())
        values = np.ones(rows.shape)
        weights = self._costs.weights.take(positions, axis=0)
        np.multiply(self._loads.take(items, axis=0), weights, out=values[:, 1:-1])
        low = np.zeros(len(cells))
        columns = Columns(low, low + np.inf, rows, values)
        self._model.add_columns(-self._utilities.take(cells), columns)
        self._cells = np.concatenate([self._cells, cells])

    def _rows_of(self, items: list[int]) -> list[int]:
        """Each item's row, which says that it is used at most once. New items are given one."""
        known = self._item_rows
        if new := sorted(set(items).difference(known)):
            known.update(zip(new, itertools.count(self._first_item_row + len(known))))
            ones = np.ones(len(new))
            self._model.add_rows(ones - np.inf, ones)
        return list(map(known.__getitem__, items))


def _best(profits: Floats) -> Mask:
    """A few columns for each position, and one for each of the best items."""
    best = profits >= np.partition(profits, -_PER_POSITION)[:, -_PER_POSITION, None]
    items = profits.max(axis=0).argsort()[-2 * len(profits) :]
    best[profits[:, items].argmax(axis=0), items] = True
    return np.asarray(best)
