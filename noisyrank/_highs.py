"""HiGHS, set up for small LPs that grow between solves."""

import threading
import time

import highspy
import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats
from noisyrank._errors import SolverError, SolverTimeout

AT_LOW, BASIC, AT_HIGH = range(3)
_STATUSES = [highspy.HighsBasisStatus(code) for code in (AT_LOW, BASIC, AT_HIGH)]
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
    "simplex_strategy": 4,  # Primal, as new columns leave the basis feasible.
}
_NO_INDICES, _NO_VALUES = np.empty(0, dtype=np.int32), np.empty(0)
_local = threading.local()


class Model:
    """An LP to minimise. It borrows its thread's HiGHS until the next one is made there."""

    def __init__(self, deadline: float) -> None:
        if not hasattr(_local, "highs"):  # An instance is costly to make, and not safe to share.
            _local.highs = highspy.Highs()  # type: ignore[no-untyped-call]
            for name, value in _OPTIONS.items():
                _local.highs.setOptionValue(name, value)
        self._highs: highspy.Highs = _local.highs
        self._highs.clearModel()
        self._deadline = deadline

    def add_rows(self, low: Floats, high: Floats) -> None:
        self._highs.addRows(len(low), low, high, 0, _NO_INDICES, _NO_INDICES, _NO_VALUES)

    def add_columns(
        self, cost: Floats, low: Floats, high: Floats, rows: NDArray[np.int32], values: Floats
    ) -> None:
        """`rows` and `values` have a line for each column. Zeros are left out."""
        kept = np.flatnonzero(np.abs(values) > 1e-9)
        starts = kept.searchsorted(np.arange(0, values.size, values.shape[1])).astype(np.int32)
        entries = len(kept), starts, rows.take(kept), values.take(kept)
        self._highs.addCols(len(cost), cost, low, high, *entries)

    def set_first_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_basis(self, columns: list[int], rows: list[int]) -> None:
        basis = highspy.HighsBasis()
        basis.col_status = [_STATUSES[code] for code in columns]
        basis.row_status = [_STATUSES[code] for code in rows]
        basis.alien = False
        self._highs.setBasis(basis)

    @property
    def pivots(self) -> int:
        """How many the last run took."""
        return int(self._highs.getInfoValue("simplex_iteration_count")[1])

    def run(self) -> highspy.HighsSolution:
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
                return highs.getSolution()
            if status != highspy.HighsModelStatus.kTimeLimit:
                raise SolverError(f"HiGHS found no optimum: {highs.modelStatusToString(status)}")
        raise SolverTimeout("the LP passed its time limit: allow more time, or lower top_n")
