"""Probabilities in Redis. Searches read through `RedisStore`, and all else goes through `Writer`.

redis-py is slow to import, so it is loaded with the first connection.
"""

from noisyrank_connectors._store.batch import Batch, Said, Saying, encode_ids, fits
from noisyrank_connectors._store.catalog import collection_names
from noisyrank_connectors._store.census import Census
from noisyrank_connectors._store.confirming import Labels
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
from noisyrank_connectors._store.guards import LoadRefused, check_groups, check_seen
from noisyrank_connectors._store.lease import LEASE_SECONDS, LeaseHeld
from noisyrank_connectors._store.loads import GenerationInfo
from noisyrank_connectors._store.positions import Following, Position
from noisyrank_connectors._store.protocol import BasicStore, Store, as_store
from noisyrank_connectors._store.reader import RedisStore, address_of
from noisyrank_connectors._store.recipe import Recipe
from noisyrank_connectors._store.register import (
    REFUSED,
    REGISTER_COLUMN,
    Entry,
    ErasedPeople,
    Kind,
    Register,
    RegisterIndex,
    erased_among,
    read_register_cell,
    register_cell,
)
from noisyrank_connectors._store.schema import Document, Lookup, Origin, Origins, Schema
from noisyrank_connectors._store.shards import Fenced, Inserted, Insertion
from noisyrank_connectors._store.status import (
    CheckResult,
    Freshness,
    freshness_at,
    read_freshness,
    record_follower,
)
from noisyrank_connectors._store.upgrade import upgrade_erasures
from noisyrank_connectors._store.watchlist import Watchlist
from noisyrank_connectors._store.writer import Writer, every_collection

__all__ = [
    "LEASE_SECONDS",
    "REFUSED",
    "REGISTER_COLUMN",
    "BasicStore",
    "Batch",
    "Census",
    "CheckResult",
    "Client",
    "Document",
    "Documents",
    "Entry",
    "ErasedPeople",
    "Fenced",
    "Following",
    "Freshness",
    "Generation",
    "GenerationInfo",
    "Inserted",
    "Insertion",
    "Kind",
    "Labels",
    "LazyConnection",
    "LeaseHeld",
    "LoadRefused",
    "Lookup",
    "Origin",
    "Origins",
    "Position",
    "Recipe",
    "RedisStore",
    "Register",
    "RegisterIndex",
    "Said",
    "Saying",
    "Schema",
    "Store",
    "Watchlist",
    "Writer",
    "address_of",
    "as_store",
    "check_groups",
    "check_seen",
    "collection_names",
    "connect",
    "disconnect",
    "encode_ids",
    "erased_among",
    "every_collection",
    "fits",
    "freshness_at",
    "parse_address",
    "read_freshness",
    "read_register_cell",
    "record_follower",
    "register_cell",
    "translated_errors",
    "upgrade_erasures",
]
