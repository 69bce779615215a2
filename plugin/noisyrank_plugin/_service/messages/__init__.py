"""The bodies of the service's own routes, with one type for each."""

from noisyrank_connectors._stage import RerankRequest, RerankResponse
from noisyrank_plugin._service.messages.plugin import (
    CountsRequest,
    LogRequest,
    PlanRequest,
    PlanResponse,
    RankRequest,
    RankResponse,
)

__all__ = [
    "CountsRequest",
    "LogRequest",
    "PlanRequest",
    "PlanResponse",
    "RankRequest",
    "RankResponse",
    "RerankRequest",
    "RerankResponse",
]
