from typing import Literal

import numpy as np
from numpy.typing import NDArray

INTERFACE: int

def rerank(
    scores: NDArray[np.float64],
    probabilities: NDArray[np.float64],
    policy: object,
    seed: int,
    collection_shares: NDArray[np.float64] | None,
    time_limit: float,
    unknown: NDArray[np.bool_] | None,
    pinned: int,
    prices: NDArray[np.float64] | None,
    open_sides: NDArray[np.bool_] | None,
) -> tuple[NDArray[np.intp], Literal["reranked", "already_fair", "relaxed"]] | None: ...
