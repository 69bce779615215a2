"""From a window of hits to its new order."""

from noisyrank_connectors._stage.ranking.decision import Basis, Decision, Job, ServedPage, Trial
from noisyrank_connectors._stage.ranking.matches import Matches, shares_of
from noisyrank_connectors._stage.ranking.ranker import NeedsThread, Ranker
from noisyrank_connectors._stage.ranking.window import (
    Window,
    capped_values,
    fingerprint,
    held_places,
    is_by_rank,
    make_window,
    policy_id,
    relevance,
    without_turns,
)

__all__ = [
    "Basis",
    "Decision",
    "Job",
    "Matches",
    "NeedsThread",
    "Ranker",
    "ServedPage",
    "Trial",
    "Window",
    "capped_values",
    "fingerprint",
    "held_places",
    "is_by_rank",
    "make_window",
    "policy_id",
    "relevance",
    "shares_of",
    "without_turns",
]
