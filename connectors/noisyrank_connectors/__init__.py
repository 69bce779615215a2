"""noisyrank's I/O: the OpenSearch client with the stage in it, and the store of probabilities."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from noisyrank_connectors._async_client import AsyncFairOpenSearch as AsyncFairOpenSearch
    from noisyrank_connectors._backfill.load import backfill as backfill
    from noisyrank_connectors._client import FairOpenSearch as FairOpenSearch
    from noisyrank_connectors._errors import FairnessUnavailable as FairnessUnavailable
    from noisyrank_connectors._errors import StoreError as StoreError
    from noisyrank_connectors._store.collection import Collection as Collection
    from noisyrank_connectors._store.generation import Generation as Generation
    from noisyrank_connectors._store.memory import MemoryStore as MemoryStore
    from noisyrank_connectors._store.reader import RedisStore as RedisStore

# Names load on first use: most commands need neither opensearch-py nor redis-py, and both are
# slow to import.
_HOMES = {
    "AsyncFairOpenSearch": "_async_client",
    "Collection": "_store.collection",
    "FairOpenSearch": "_client",
    "FairnessUnavailable": "_errors",
    "Generation": "_store.generation",
    "MemoryStore": "_store.memory",
    "RedisStore": "_store.reader",
    "StoreError": "_errors",
    "backfill": "_backfill.load",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
