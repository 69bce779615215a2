"""What is sent to OpenSearch for a search, and how its response is put together."""

from noisyrank_connectors._stage.flow.answer import FAILED_CLOSED, Answer, fail_closed_error
from noisyrank_connectors._stage.flow.exchange import Exchange
from noisyrank_connectors._stage.flow.given_hits import RerankRequest, RerankResponse
from noisyrank_connectors._stage.flow.search_flow import Conditions, SearchFlow, SearchResult

__all__ = [
    "FAILED_CLOSED",
    "Answer",
    "Conditions",
    "Exchange",
    "RerankRequest",
    "RerankResponse",
    "SearchFlow",
    "SearchResult",
    "fail_closed_error",
]
