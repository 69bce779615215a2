"""One ranking problem: the groups, the bounds on each prefix, and what each item is worth."""

from noisyrank._problem.attention import due, received
from noisyrank._problem.bounds import EPSILON, Bounds, prefix_bounds, relax
from noisyrank._problem.caps import Caps, Fields, distinct_values
from noisyrank._problem.groups import (
    Groups,
    attribute_blocks,
    block_members,
    counts_matches,
    crossed,
    group_blocks,
    has_own_shares,
    known_mean,
    lists_groups,
    resolve_groups,
    shares_for,
    target_shares,
)
from noisyrank._problem.prices import price_limits, price_vector
from noisyrank._problem.problem import Problem, make_problem, restore_ties
from noisyrank._problem.protection import open_sides
from noisyrank._problem.relevance import Relevance, allowance, gains, ndcgs, strictly_falling

__all__ = [
    "EPSILON",
    "Bounds",
    "Caps",
    "Fields",
    "Groups",
    "Problem",
    "Relevance",
    "allowance",
    "attribute_blocks",
    "block_members",
    "counts_matches",
    "crossed",
    "distinct_values",
    "due",
    "gains",
    "group_blocks",
    "has_own_shares",
    "known_mean",
    "lists_groups",
    "make_problem",
    "ndcgs",
    "open_sides",
    "prefix_bounds",
    "price_limits",
    "price_vector",
    "received",
    "relax",
    "resolve_groups",
    "restore_ties",
    "shares_for",
    "strictly_falling",
    "target_shares",
]
