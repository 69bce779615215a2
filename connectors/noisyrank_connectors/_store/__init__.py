"""Probabilities in Redis: their encoding, generations and shards, and the search path's reader.

redis-py is slow to import, so it is loaded with the first connection.
"""

from noisyrank_connectors._store.batch import Batch, encode_ids
from noisyrank_connectors._store.catalog import Catalog
from noisyrank_connectors._store.connection import (
    connect,
    disconnect,
    is_cluster,
    parse_address,
    translated_errors,
)
from noisyrank_connectors._store.generation import Generation, catalog_key
from noisyrank_connectors._store.protocol import BasicStore, Store, as_store
from noisyrank_connectors._store.reader import RedisStore
from noisyrank_connectors._store.schema import Document, Lookup, Schema
from noisyrank_connectors._store.shards import Insertion, Shards
from noisyrank_connectors._store.status import (
    Freshness,
    read_freshness,
    record_follower,
    record_write,
)

__all__ = [
    "BasicStore",
    "Batch",
    "Catalog",
    "Document",
    "Freshness",
    "Generation",
    "Insertion",
    "Lookup",
    "RedisStore",
    "Schema",
    "Shards",
    "Store",
    "as_store",
    "catalog_key",
    "connect",
    "disconnect",
    "encode_ids",
    "is_cluster",
    "parse_address",
    "read_freshness",
    "record_follower",
    "record_write",
    "translated_errors",
]
