"""What is sent to OpenSearch for a search, and how its response is put together."""

from noisyrank_connectors._stage.flow.exchange import FAILED_CLOSED, Exchange, fail_closed_error

__all__ = ["FAILED_CLOSED", "Exchange", "fail_closed_error"]
