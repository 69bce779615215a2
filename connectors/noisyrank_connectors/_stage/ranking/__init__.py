"""From a window of hits to its new order."""

from noisyrank_connectors._stage.ranking.decision import Basis, Decision, Job, ServedPage, Trial
from noisyrank_connectors._stage.ranking.ranker import NeedsThread, Ranker
from noisyrank_connectors._stage.ranking.window import (
    Window,
    fingerprint,
    follows_window,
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
    "NeedsThread",
    "Ranker",
    "ServedPage",
    "Trial",
    "Window",
    "fingerprint",
    "follows_window",
    "is_by_rank",
    "make_window",
    "policy_id",
    "relevance",
    "without_turns",
]
