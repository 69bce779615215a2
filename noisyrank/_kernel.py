"""The optional compiled kernel, which `native/` builds. It accelerates our two methods.

It gives the order that Python would, or declines. New behaviour is written once, in Python, and
reaches the kernel as data, such as prices or bounds.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Indices
from noisyrank._policy import Policy

try:
    import noisyrank_native as _module
except ImportError:
    _module = None  # type: ignore[assignment]

_INTERFACE = 1

Outcome = Literal["reranked", "already_fair", "relaxed"]

installed = _module is not None
kernel = _module if getattr(_module, "INTERFACE", None) == _INTERFACE else None
"""None if it is not installed, or was built for a release that ranks otherwise."""


def accelerates(policy: Policy) -> bool:
    return kernel is not None and policy.method in ("noise_resilient", "risk_aware")


def compiled_order(
    scores: ArrayLike,
    probabilities: ArrayLike,
    policy: Policy,
    seed: int | None,
    collection_shares: ArrayLike | None,
    time_limit: float | None,
    unknown: ArrayLike | None,
    pinned: int,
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
            math.inf if time_limit is None else time_limit,
            None if unknown is None else np.asarray(unknown),
            pinned,
        )
    except (TypeError, ValueError, OverflowError):
        return None
    return found
