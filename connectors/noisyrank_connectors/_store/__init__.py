"""Probabilities in Redis. Searches read through `RedisStore`, and all else goes through `Writer`.

redis-py is slow to import, so it is loaded with the first connection.
"""

from noisyrank_connectors._store.batch import Batch, encode_ids, fits
from noisyrank_connectors._store.catalog import collection_names
from noisyrank_connectors._store.census import Census
from noisyrank_connectors._store.confirmed import Labels
from noisyrank_connectors._store.connection import (
    Client,
    LazyConnection,
    connect,
    disconnect,
    parse_address,
    translated_errors,
)
from noisyrank_connectors._store.documents import Documents
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.guards import LoadRefused, check_groups
from noisyrank_connectors._store.lease import LEASE_SECONDS, LeaseHeld
from noisyrank_connectors._store.loads import GenerationInfo
from noisyrank_connectors._store.opt_outs import ErasedPeople, OptOuts
from noisyrank_connectors._store.person import Copy, PersonIn
from noisyrank_connectors._store.positions import Following, Position
from noisyrank_connectors._store.protocol import BasicStore, Store, as_store
from noisyrank_connectors._store.reader import RedisStore, address_of
from noisyrank_connectors._store.recipe import Recipe
from noisyrank_connectors._store.schema import Document, Lookup, Origin, Origins, Schema
from noisyrank_connectors._store.shards import Fenced, Insertion
from noisyrank_connectors._store.status import (
    CheckResult,
    Freshness,
    freshness_at,
    read_freshness,
    record_follower,
)
from noisyrank_connectors._store.writer import Writer, every_collection

__all__ = [
    "LEASE_SECONDS",
    "BasicStore",
    "Batch",
    "Census",
    "CheckResult",
    "Client",
    "Copy",
    "Document",
    "Documents",
    "ErasedPeople",
    "Fenced",
    "Following",
    "Freshness",
    "Generation",
    "GenerationInfo",
    "Insertion",
    "Labels",
    "LazyConnection",
    "LeaseHeld",
    "LoadRefused",
    "Lookup",
    "OptOuts",
    "Origin",
    "Origins",
    "PersonIn",
    "Position",
    "Recipe",
    "RedisStore",
    "Schema",
    "Store",
    "Writer",
    "address_of",
    "as_store",
    "check_groups",
    "collection_names",
    "connect",
    "disconnect",
    "encode_ids",
    "every_collection",
    "fits",
    "freshness_at",
    "parse_address",
    "read_freshness",
    "record_follower",
    "translated_errors",
]
