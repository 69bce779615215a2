"""The optional compiled kernel, which `native/` builds. It accelerates our two methods.

It gives the order that Python would, or declines. New behaviour is written once, in Python, and
reaches the kernel as data, such as prices or bounds.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats, Indices
from noisyrank._policy import OUR_METHODS, Policy
from noisyrank._problem import open_sides

try:
    import noisyrank_native as _module
except ImportError:
    _module = None  # type: ignore[assignment]

_INTERFACE = 2

Outcome = Literal["reranked", "already_fair", "relaxed"]

installed = _module is not None
kernel = _module if getattr(_module, "INTERFACE", None) == _INTERFACE else None
"""None if it is not installed, or was built for a release that ranks otherwise."""


def accelerates(policy: Policy) -> bool:
    return kernel is not None and policy.method in OUR_METHODS


def compiled_order(
    scores: ArrayLike,
    probabilities: ArrayLike,
    policy: Policy,
    seed: int | None,
    collection_shares: ArrayLike | None,
    time_limit: float,
    unknown: ArrayLike | None,
    pinned: int,
    prices: Floats | None,
) -> tuple[Indices, Outcome] | None:
    """Return None to leave the work to Python: for bad input, a baseline, or a near tie."""
    if kernel is None or seed is None or isinstance(pinned, bool):
        return None
    try:
        found: tuple[Indices, Outcome] | None = kernel.rerank(
            np.asarray(scores, dtype=np.float64),
            np.asarray(probabilities, dtype=np.float64),
            policy,
            seed,
            None if collection_shares is None else np.asarray(collection_shares, dtype=np.float64),
            time_limit,
            None if unknown is None else np.asarray(unknown),
            pinned,
            prices,
            open_sides(policy) if policy.protected else None,
        )
    except (TypeError, ValueError, OverflowError):
        return None
    return found
