"""HiGHS, set up for small LPs that grow between solves."""

import threading
import time
from collections.abc import Mapping
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices
from noisyrank._errors import SolverError, SolverTimeout

Status = highspy.HighsBasisStatus
AT_LOW, BASIC, AT_HIGH = Status.kLower, Status.kBasic, Status.kUpper
_FAST_OPTIONS = {
    "simplex_strategy": 4,  # The primal simplex keeps its basis when columns are added.
    "simplex_scale_strategy": 0,
    "simplex_primal_edge_weight_strategy": 0,  # Dantzig's rule takes least time on these LPs.
    # At the default, errors add up down the prefixes until bounds that are met look broken.
    "primal_feasibility_tolerance": 1e-9,
}
_ROBUST_OPTIONS = {
    "simplex_strategy": 1,
    "simplex_scale_strategy": 2,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
}
_NO_INDICES, _NO_VALUES = np.empty(0, dtype=np.int32), np.empty(0)
_local = threading.local()


class Columns(NamedTuple):
    """Columns of an LP. `rows` and `values` have a line of entries for each, and may hold zeros."""

    low: Floats
    high: Floats
    rows: NDArray[np.int32]
    values: Floats


class Model:
    """An LP to minimise. It uses its thread's one HiGHS instance, until the next model is made."""

    def __init__(self, deadline: float) -> None:
        if new := not hasattr(_local, "highs"):  # One is costly to make, and not safe to share.
            _local.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs: highspy.Highs = _local.highs
        if new:
            self._set({"output_flag": False, "presolve": "off", **_FAST_OPTIONS})
        self._highs.clearModel()
        self._deadline = deadline

    def add_rows(self, low: Floats, high: Floats) -> None:
        self._highs.addRows(len(low), low, high, 0, _NO_INDICES, _NO_INDICES, _NO_VALUES)

    def add_columns(self, cost: Floats, columns: Columns) -> None:
        low, high, rows, values = columns
        starts = np.arange(0, values.size, values.shape[1], dtype=np.int32)
        entries = values.size, starts, rows.ravel(), values.ravel()
        if self._highs.addCols(len(cost), cost, low, high, *entries) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused some columns")

    def drop_columns(self, columns: Indices) -> None:
        """None of these columns may be in the basis."""
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def set_first_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_basis(self, columns: list[Status], rows: list[Status]) -> None:
        basis = highspy.HighsBasis()
        basis.col_status = columns
        basis.row_status = rows
        basis.alien = False
        self._highs.setBasis(basis)

    def run(self, tolerance: float) -> highspy.HighsSolution:
        self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)
        if not self._attempt():
            # Without scaling, the primal simplex can fail on costs of very different sizes.
            self._highs.clearSolver()
            self._set(_ROBUST_OPTIONS)
            try:
                solved = self._attempt()
            finally:
                self._set(_FAST_OPTIONS)
            if not solved:
                raise SolverError(f"HiGHS found no optimum: {self._highs.getModelStatus().name}")
        return self._highs.getSolution()

    def _attempt(self) -> bool:
        highs, left = self._highs, self._deadline - time.monotonic()
        if left > 0:
            # HiGHS counts its limit from the instance's first run, not from this one.
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            self._run_keeping_scheduler()
            if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kTimeLimit:
                return status == highspy.HighsModelStatus.kOptimal
        raise SolverTimeout("the LP passed its time limit: allow more time, or lower top_n")

    def _run_keeping_scheduler(self) -> None:
        """Leave the thread's scheduler as it was, for other users of HiGHS.

        The first run in a thread fixes the scheduler's size, by default too, and any later run
        that asks for another size fails. So we release a scheduler that we made, and use one
        that somebody else made as it is.
        """
        self._highs.setOptionValue("threads", 1)
        if self._highs.run() == highspy.HighsStatus.kError:
            self._highs.setOptionValue("threads", 0)
            self._highs.run()
        else:
            highspy.Highs.resetGlobalScheduler(False)

    def _set(self, options: Mapping[str, float | str]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
