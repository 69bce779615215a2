"""From a window of hits to its new order."""

from noisyrank_connectors._stage.ranking.decision import Decision, Job, ServedPage
from noisyrank_connectors._stage.ranking.ranker import NeedsThread, Ranker
from noisyrank_connectors._stage.ranking.window import Window, make_window, relevance

__all__ = [
    "Decision",
    "Job",
    "NeedsThread",
    "Ranker",
    "ServedPage",
    "Window",
    "make_window",
    "relevance",
]
