"""The ways to rank a problem: the paper's, our risk-aware one, and the baselines.

Each takes a `Problem`, and returns the top n and whether it meets the bounds.
"""

from noisyrank._methods.budget import limits, within_budget
from noisyrank._methods.capping import capped_draws
from noisyrank._methods.registry import METHODS
from noisyrank._methods.risk_aware import risk_of

__all__ = ["METHODS", "capped_draws", "limits", "risk_of", "within_budget"]
