"""The bodies of the service's own routes, with one type for each."""

from noisyrank_plugin._service.messages.plugin import (
    CountsRequest,
    LogRequest,
    PlanRequest,
    PlanResponse,
    RankRequest,
    RankResponse,
)
from noisyrank_plugin._service.messages.rerank import RerankRequest, RerankResponse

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
