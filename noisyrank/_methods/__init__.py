"""The ways to rank a problem: the paper's, our risk-aware one, and the baselines.

Each takes a `Problem`, and returns the top n and whether it meets the bounds.
"""

from noisyrank._methods.noise_resilient import RELAXED_BUDGET
from noisyrank._methods.registry import METHODS

__all__ = ["METHODS", "RELAXED_BUDGET"]
