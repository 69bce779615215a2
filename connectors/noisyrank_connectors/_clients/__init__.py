"""The Python doors: opensearch-py's clients with the stage in their searches, and `Reranker`."""

from typing import TYPE_CHECKING

from noisyrank_connectors._clients.client import FairOpenSearch
from noisyrank_connectors._clients.reranker import RerankedPage, Reranker

__all__ = ["AsyncFairOpenSearch", "FairOpenSearch", "RerankedPage", "Reranker"]

if TYPE_CHECKING:
    from noisyrank_connectors._clients.async_client import AsyncFairOpenSearch
else:

    def __getattr__(name: str) -> object:
        if name != "AsyncFairOpenSearch":  # It needs an extra, so it loads on first use.
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from noisyrank_connectors._clients.async_client import AsyncFairOpenSearch

        return AsyncFairOpenSearch
