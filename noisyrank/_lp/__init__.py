"""The Noise-Resilient LP. `formulation` states it, and `column_generation` solves it."""

from noisyrank._lp.costs import Costs
from noisyrank._lp.formulation import (
    FEASIBLE,
    Solution,
    cap_costs,
    deadline_after,
    solve,
    solve_if_feasible,
    solve_lp,
    solve_penalized,
)
from noisyrank._lp.subset import solve_subset

__all__ = [
    "FEASIBLE",
    "Costs",
    "Solution",
    "cap_costs",
    "deadline_after",
    "solve",
    "solve_if_feasible",
    "solve_lp",
    "solve_penalized",
    "solve_subset",
]
