"""The one re-ranking stage behind every door. It knows nothing of transport.

A search passes through its four parts. `planning` picks the policy. `flow` says what to send to
OpenSearch for the window. `runtime` has the window ranked inside a deadline, which `ranking` does.
Then `flow` fetches or cuts the page.
"""

from noisyrank_connectors._stage.flow import (
    FAILED_CLOSED,
    Answer,
    Conditions,
    Exchange,
    RerankRequest,
    RerankResponse,
    SearchFlow,
    SearchResult,
    fail_closed_error,
)
from noisyrank_connectors._stage.planning import (
    Plan,
    find_collection,
    make_plan,
    targets_text,
    with_targets,
)
from noisyrank_connectors._stage.ranking import (
    Basis,
    Decision,
    Job,
    Matches,
    ServedPage,
    Window,
    capped_values,
    fingerprint,
    held_places,
    make_window,
    relevance,
    shares_of,
    without_turns,
)
from noisyrank_connectors._stage.runtime import Permit, Refusal, Stage, configured_store

__all__ = [
    "FAILED_CLOSED",
    "Answer",
    "Basis",
    "Conditions",
    "Decision",
    "Exchange",
    "Job",
    "Matches",
    "Permit",
    "Plan",
    "Refusal",
    "RerankRequest",
    "RerankResponse",
    "SearchFlow",
    "SearchResult",
    "ServedPage",
    "Stage",
    "Window",
    "capped_values",
    "configured_store",
    "fail_closed_error",
    "find_collection",
    "fingerprint",
    "held_places",
    "make_plan",
    "make_window",
    "relevance",
    "shares_of",
    "targets_text",
    "with_targets",
    "without_turns",
]
