"""noisyrank's I/O: the OpenSearch client with the stage in it, and the store of probabilities."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from noisyrank_connectors._backfill import Collection as Collection
    from noisyrank_connectors._backfill import MemoryStore as MemoryStore
    from noisyrank_connectors._backfill import Sources as Sources
    from noisyrank_connectors._backfill import backfill as backfill
    from noisyrank_connectors._base import FairnessUnavailable as FairnessUnavailable
    from noisyrank_connectors._base import StoreError as StoreError
    from noisyrank_connectors._clients import AsyncFairOpenSearch as AsyncFairOpenSearch
    from noisyrank_connectors._clients import FairOpenSearch as FairOpenSearch
    from noisyrank_connectors._clients import RerankedPage as RerankedPage
    from noisyrank_connectors._clients import Reranker as Reranker
    from noisyrank_connectors._people import People as People
    from noisyrank_connectors._store import Generation as Generation
    from noisyrank_connectors._store import RedisStore as RedisStore

# Names load on first use: most commands need neither opensearch-py nor redis-py, and both are
# slow to import.
_HOMES = {
    "AsyncFairOpenSearch": "_clients",
    "Collection": "_backfill",
    "FairOpenSearch": "_clients",
    "FairnessUnavailable": "_base",
    "Generation": "_store",
    "MemoryStore": "_backfill",
    "People": "_people",
    "RedisStore": "_store",
    "RerankedPage": "_clients",
    "Reranker": "_clients",
    "Sources": "_backfill",
    "StoreError": "_base",
    "backfill": "_backfill",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
