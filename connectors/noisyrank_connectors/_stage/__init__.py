"""The one stage behind every door. It knows nothing of transport.

A search goes one way: `exchange` reads the request, `plan` picks its policy, `stage` looks the
`window` up and ranks it, and `exchange` answers with the page that the `decision` names.
"""

from noisyrank_connectors._stage.decision import Decision, Job
from noisyrank_connectors._stage.exchange import (
    FAILED_CLOSED,
    Call,
    Exchange,
    error_document,
    refusal,
)
from noisyrank_connectors._stage.plan import find_collection
from noisyrank_connectors._stage.question import Answer, Question
from noisyrank_connectors._stage.stage import Stage
from noisyrank_connectors._stage.window import Window, make_window, relevance

__all__ = [
    "FAILED_CLOSED",
    "Answer",
    "Call",
    "Decision",
    "Exchange",
    "Job",
    "Question",
    "Stage",
    "Window",
    "error_document",
    "find_collection",
    "make_window",
    "refusal",
    "relevance",
]
