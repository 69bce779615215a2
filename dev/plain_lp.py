"""The Noise-Resilient LP exactly as the paper writes it: the tests' oracle and the baseline."""

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse  # type: ignore[import-untyped]

Floats = NDArray[np.float64]


def plain_lp(
    utilities: Floats,
    probabilities: Floats,
    upper: Floats,
    lower: Floats | None = None,
    weights: Floats | None = None,
) -> highspy.Highs:
    """All mn columns and triangular prefix rows, ready to run with HiGHS's default options."""
    items, positions = utilities.shape
    prefix = np.tril(np.ones((positions, positions))) * (1 if weights is None else weights)
    matrix = sparse.vstack(
        [
            sparse.kron(np.ones((1, items)), sparse.eye(positions)),
            sparse.kron(sparse.eye(items), np.ones((1, positions))),
            sparse.kron(sparse.csr_array(probabilities.T), sparse.csr_array(prefix)),
        ],
        format="csc",
    )
    matrix.eliminate_zeros()
    floor = np.full(upper.size, -np.inf) if lower is None else lower.T.ravel()
    low = np.r_[np.ones(positions), np.full(items, -np.inf), floor]
    high = np.r_[np.ones(positions + items), upper.T.ravel()]

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    none, size = np.empty(0, dtype=np.int32), utilities.size
    highs.addRows(len(low), low, high, 0, none, none, np.empty(0))
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    highs.addCols(size, -utilities.ravel(), np.zeros(size), np.ones(size), *entries)
    return highs


def optimum(highs: highspy.Highs) -> float | None:
    """Run it, and return the most utility, or None if the bounds cannot be met."""
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return -highs.getObjectiveValue() if solved else None
