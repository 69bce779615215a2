"""The Noise-Resilient LP. `formulation` states it, and `column_generation` solves it."""

from noisyrank._lp.formulation import FEASIBLE, Solution, deadline_after, solve_lp
from noisyrank._lp.subproblem import Subproblem
from noisyrank._lp.subset import solve_subset

__all__ = ["FEASIBLE", "Solution", "Subproblem", "deadline_after", "solve_lp", "solve_subset"]
