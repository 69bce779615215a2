"""Fair ranking when group membership is only known as probabilities.

The method is from Mehrotra and Vishnoi, "Fair Ranking with Noisy Protected Attributes"
(NeurIPS 2022). This package is the mathematics alone and does no I/O.
"""

from noisyrank import metrics
from noisyrank._certificate import Certificate
from noisyrank._errors import InputError, NoisyRankError, PolicyError, SolverError, SolverTimeout
from noisyrank._lp import Solution, solve_lp
from noisyrank._policy import Policy
from noisyrank._rerank import Ranking, rerank
from noisyrank._rounding import dependent_round
from noisyrank._tuning import tune

__all__ = [
    "Certificate",
    "InputError",
    "NoisyRankError",
    "Policy",
    "PolicyError",
    "Ranking",
    "Solution",
    "SolverError",
    "SolverTimeout",
    "dependent_round",
    "metrics",
    "rerank",
    "solve_lp",
    "tune",
]
