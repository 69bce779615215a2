"""What is sent to OpenSearch for a search, and how its response is put together."""

from noisyrank_connectors._stage.flow.exchange import FAILED_CLOSED, Exchange, fail_closed_error
from noisyrank_connectors._stage.flow.given_hits import RerankRequest, RerankResponse

__all__ = ["FAILED_CLOSED", "Exchange", "RerankRequest", "RerankResponse", "fail_closed_error"]
