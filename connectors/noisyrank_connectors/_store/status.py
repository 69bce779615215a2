"""When a collection was last written, and when its follower was last level with the index."""

import time
from dataclasses import dataclass
from datetime import datetime

from noisyrank_connectors._store.connection import Client
from noisyrank_connectors._store.generation import catalog_key, read_manifest

_FOLLOWER_REMEMBERED = 7 * 24 * 3600
"""After this many seconds of silence, a follower is taken to have been stopped on purpose."""


@dataclass(frozen=True)
class Freshness:
    """Both are in seconds, by the writer's clock against ours."""

    age: float
    """Since the last load, upsert or erasure."""
    follower_lag: float | None
    """Since the follower last had every searchable change. None if there is no follower."""


def record_write(client: Client, collection: str) -> None:
    client.set(catalog_key(collection, "written"), time.time())


def record_follower(client: Client, collection: str, level_at: float) -> None:
    client.set(catalog_key(collection, "followed"), level_at, ex=_FOLLOWER_REMEMBERED)


def read_freshness(client: Client, collection: str) -> Freshness | None:
    """None if the collection has never been loaded. It needs only the right to search."""
    parts = "live", "written", "followed"
    live, written, followed = (client.get(catalog_key(collection, part)) for part in parts)
    if not live:
        return None
    generation, now = read_manifest(live), time.time()
    loaded = datetime.fromisoformat(generation.committed or generation.begun).timestamp()
    age = max(now - max(float(written or 0), loaded), 0)
    return Freshness(age, max(now - float(followed), 0) if followed else None)
