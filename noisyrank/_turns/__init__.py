"""Fairness within one query: several rankings that together meet the targets.

This is Singh and Joachims' fairness of exposure (2018), under P and by the paper's own steps. The
LP's solution is already a mixture of rankings, so one solve serves for every turn. `mixture` gives
it the `targets`, dependent rounding draws many rankings from it, and `picking` keeps a few.
"""

from noisyrank._turns.rotation import take_turns, turn_count

__all__ = ["take_turns", "turn_count"]
