"""When a collection was last written, followed and compared with its index."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import msgspec

from noisyrank_connectors._store.connection import Client, connect, disconnect, translated_errors
from noisyrank_connectors._store.generation import catalog_key, read_manifest

_REMEMBERED = 7 * 24 * 3600
"""After this many seconds of silence, a follower is taken to have been stopped on purpose."""


class CheckResult(msgspec.Struct, kw_only=True):
    """What one comparison of every document with the index found."""

    version: int = 1
    finished: float = 0
    documents: int = 0
    missing: int = 0
    different: int = 0
    extra: int = 0
    rejected: int = 0
    """Documents whose value in the index is bad."""
    restored: int = 0
    """Entries of the register that Redis lacked. It has been given them."""
    repaired: bool = False

    @property
    def wrong(self) -> int:
        return self.missing + self.different + self.extra


@dataclass(frozen=True)
class Freshness:
    """Times are in seconds, by the writer's clock against ours."""

    age: float
    """Since the last load, upsert or erasure."""
    follower_lag: float | None
    """Since the follower last had every searchable change. None if there is no follower."""
    check: CheckResult | None


def record_write(client: Client, collection: str) -> None:
    client.set(catalog_key(collection, "written"), time.time())


def record_follower(client: Client, collection: str, level_at: float) -> None:
    client.set(catalog_key(collection, "followed"), level_at, ex=_REMEMBERED)


def record_check(client: Client, collection: str, result: CheckResult) -> None:
    client.set(catalog_key(collection, "checked"), msgspec.json.encode(result), ex=_REMEMBERED)


def read_freshness(client: Client, collection: str) -> Freshness | None:
    """None if the collection has never been loaded. It needs only the right to search."""
    parts = "live", "written", "followed", "checked"
    live, written, followed, checked = (client.get(catalog_key(collection, part)) for part in parts)
    if not live:
        return None
    generation, now = read_manifest(live), time.time()
    loaded = datetime.fromisoformat(generation.committed or generation.begun).timestamp()
    age = max(now - max(float(written or 0), loaded), 0)
    lag = max(now - float(followed), 0) if followed else None
    return Freshness(age, lag, _check(checked))


@translated_errors()
def freshness_at(url: str, collections: Iterable[str], timeout: float) -> dict[str, Freshness]:
    """Those of the collections that have been loaded, over a connection of its own."""
    client = connect(url, timeout)
    try:
        found = {name: read_freshness(client, name) for name in collections}
    finally:
        disconnect(client)
    return {name: each for name, each in found.items() if each}


def _check(stored: bytes | None) -> CheckResult | None:
    try:
        return msgspec.json.decode(stored or b"", type=CheckResult)
    except msgspec.DecodeError:
        return None
