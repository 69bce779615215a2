"""One ranking problem: the groups, the bounds on each prefix, and what each item is worth."""

from noisyrank._problem.bounds import EPSILON, Bounds, prefix_bounds, relax
from noisyrank._problem.groups import Groups, attribute_blocks, resolve_groups, target_shares
from noisyrank._problem.problem import Problem, make_problem, restore_ties
from noisyrank._problem.relevance import Relevance, allowance, gains, strictly_falling

__all__ = [
    "EPSILON",
    "Bounds",
    "Groups",
    "Problem",
    "Relevance",
    "allowance",
    "attribute_blocks",
    "gains",
    "make_problem",
    "prefix_bounds",
    "relax",
    "resolve_groups",
    "restore_ties",
    "strictly_falling",
    "target_shares",
]
