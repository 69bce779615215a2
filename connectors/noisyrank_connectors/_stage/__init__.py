"""The one stage behind every door. It knows nothing of transport.

A search goes one way: `exchange` reads the request, `plan` picks its policy, `stage` looks the
`window` up and ranks it, and `exchange` answers with the page that the `decision` names.
"""

from noisyrank_connectors._stage.decision import Decision, Job
from noisyrank_connectors._stage.errand import CountsRequest, Errand, instructions, ordering
from noisyrank_connectors._stage.exchange import FAILED_CLOSED, Exchange, refusal
from noisyrank_connectors._stage.names import find_collection
from noisyrank_connectors._stage.plan import Plan
from noisyrank_connectors._stage.question import Answer, Question
from noisyrank_connectors._stage.stage import Stage
from noisyrank_connectors._stage.window import Window, make_window, relevance

__all__ = [
    "FAILED_CLOSED",
    "Answer",
    "CountsRequest",
    "Decision",
    "Errand",
    "Exchange",
    "Job",
    "Plan",
    "Question",
    "Stage",
    "Window",
    "find_collection",
    "instructions",
    "make_window",
    "ordering",
    "refusal",
    "relevance",
]
