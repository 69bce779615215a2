"""Picks a query's turns from many draws, so that a few of them do what all would on average."""

from collections import deque

import numpy as np

from noisyrank._arrays import Floats, Indices, discount_shares
from noisyrank._problem import Problem
from noisyrank._turns.targets import Targets

_EXPOSURE_BETS, _FIRST_PLACE_BETS = 0.25, 0.08
"""How much an item's variance counts, against a miss of the expected shares. More would take first
places from small groups, whose members are the most doubtful."""
_UNFAIRNESS, _RELEVANCE = 0.2, 0.004
"""How much each page's own unfairness and relevance count, against the turns' squared miss."""


def pick_turns(problem: Problem, targets: Targets, tops: Indices, unfairness: Floats) -> list[int]:
    """Take, for each turn, the draw that leaves the turns so far with the least squared miss.

    Then pick each turn once more, now that the later ones are known.
    """
    turns = problem.policy.turns
    surpluses = (targets.loads[tops] * targets.weights).sum(axis=1) - targets.due
    overlaps = _overlaps(tops, targets.variances, problem.attention)
    relevance = problem.relevance.scaled_utilities[tops].dot(discount_shares(problem.positions))
    costs = overlaps.diagonal() + turns * (_UNFAIRNESS * unfairness - _RELEVANCE * relevance)
    so_far, picks = np.zeros(len(targets.due)), deque[int]()
    for _ in range(2 * turns):
        if len(picks) == turns:
            dropped = picks.popleft()
            so_far = so_far - surpluses[dropped]
            costs -= 2 * overlaps[dropped]
        after = surpluses + so_far
        misses = np.square(np.minimum(after, 0)).dot(targets.if_under)
        misses += np.square(np.maximum(after, 0)).dot(targets.if_over)
        pick = int((misses + costs).argmin())
        so_far = after[pick]
        costs += 2 * overlaps[pick]
        picks.append(pick)
    return list(picks)


def _overlaps(tops: Indices, variances: Floats, by_position: Floats) -> Floats:
    """How far each two pages bet on the same doubtful people, (draws, draws)."""
    attention = np.zeros((len(tops), tops.max() + 1))
    attention[np.arange(len(tops))[:, None], tops] = by_position
    exposure = (attention * variances[: attention.shape[1]]).dot(attention.T)
    firsts = tops[:, 0]
    first_place = (firsts[:, None] == firsts) * variances[firsts]
    return np.asarray(_EXPOSURE_BETS * exposure + _FIRST_PLACE_BETS * first_place)
