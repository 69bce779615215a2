"""The search path's view of Redis: one round trip, a tight timeout, and a circuit breaker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyrank._arrays import Floats, Indices
from noisyrank_connectors._base import StoreError, StoreUnavailable
from noisyrank_connectors._store.async_pools import AsyncPools
from noisyrank_connectors._store.circuit_breaker import CircuitBreaker
from noisyrank_connectors._store.connection import (
    LazyConnection,
    exchange,
    parse_address,
    translated_errors,
)
from noisyrank_connectors._store.generation import MARKER, Generation, catalog_key, read_manifest
from noisyrank_connectors._store.patience import patience
from noisyrank_connectors._store.schema import Lookup, Schema


@dataclass(frozen=True)
class _LiveGeneration:
    stored: bytes
    generation: Generation
    schema: Schema
    mean: Floats


class _RoundTrip:
    """The commands for the live manifest and for some documents of `live`, and their reading."""

    def __init__(self, collection: str, live: _LiveGeneration | None, ids: list[str]) -> None:
        self.commands: list[tuple[str | bytes, ...]] = [("GET", catalog_key(collection, "live"))]
        self._live = live
        self._order: Indices | None = None
        if live is None:
            return
        names, spans = [name.encode(errors="replace") for name in ids], [(0, slice(None))]
        if live.generation.shards > 1:
            self._order, spans = live.generation.split(names)
            names = [names[index] for index in self._order.tolist()]
        key = live.generation.shard_key
        self.commands += (("HMGET", key(shard), *names[span], MARKER) for shard, span in spans)

    def found(self, replies: list[Any]) -> Lookup | None:
        """None if one of the generation's shards is gone."""
        records: list[bytes | None] = []
        for reply in replies:
            if reply.pop() is None:
                return None
            records += reply
        if self._live is None:
            return None
        if self._order is not None:
            records = [records[at] for at in np.argsort(self._order).tolist()]
        schema, number = self._live.schema, self._live.generation.number
        return Lookup(schema, schema.decode(records), self._live.mean, number, records)


class RedisStore:
    """Looks documents up in each collection's live generation in Redis.

    `url` is a standalone, Cluster or Sentinel address, and `timeout` is how many seconds to wait
    for a reply. After three failures in a row, Redis is tried only once a second. A store is safe
    to share between threads and event loops.
    """

    def __init__(self, url: str, *, timeout: float = 0.1) -> None:
        parse_address(url)
        self._url, self._timeout = url, timeout
        self._connection = LazyConnection(url, timeout)
        self._breaker, self._async_pools = CircuitBreaker(), AsyncPools(url, timeout)
        self._live: dict[str, _LiveGeneration] = {}

    def lookup(self, collection: str, ids: list[str]) -> Lookup | None:
        """The documents' probabilities, or None if the collection has never been loaded."""
        if not self._breaker.allows():
            raise StoreUnavailable("Redis is not answering, and will be tried again shortly")
        try:
            with translated_errors():
                found = self._lookup(collection, ids)
        except StoreUnavailable:
            self._breaker.record(success=False)
            raise
        self._breaker.record(success=True)
        return found

    def is_available(self) -> bool:
        """Return False while Redis has just failed several times, and is not being tried."""
        return not self._breaker.is_open

    async def lookup_async(self, collection: str, ids: list[str], seconds: float) -> Lookup | None:
        """Look up on the event loop, if one round trip inside `seconds` will do. If not, None."""
        import redis

        live = self._live.get(collection)
        if live is None or self._breaker.is_tripped or self._timeout >= seconds:
            return None
        round_trip = _RoundTrip(collection, live, ids)
        try:
            async with patience(self._timeout):
                replies = await self._async_pools.exchange(round_trip.commands)
        except TimeoutError:
            self._breaker.record(success=False)
            raise StoreUnavailable("Redis did not answer in time") from None
        except (redis.RedisError, OSError):  # `lookup` tries again, and words the error.
            return None
        if replies is None or replies[0] != live.stored:
            return None
        self._breaker.record(success=True)
        return round_trip.found(replies[1:])

    def close(self) -> None:
        """Close the connections. A later lookup opens new ones."""
        self._async_pools.close()
        self._connection.close()

    def _lookup(self, collection: str, ids: list[str]) -> Lookup | None:
        # The live manifest is fetched along with the documents of the generation last seen, so
        # only the first search after a switch needs a second trip.
        live, fresh = self._live.get(collection), False
        for _ in range(5):
            round_trip = _RoundTrip(collection, live, ids)
            stored, *replies = exchange(self._connection.client(), round_trip.commands)
            if stored is None:
                self._live.pop(collection, None)
                return None
            unchanged = live is not None and stored == live.stored
            if (unchanged or fresh) and (found := round_trip.found(replies)):
                return found
            if unchanged and fresh:
                break
            generation = read_manifest(stored)
            live, fresh = (
                _LiveGeneration(stored, generation, generation.schema, np.array(generation.mean)),
                True,
            )
            self._live[collection] = live
        raise StoreError(f"part of {collection} is missing from Redis: was it evicted?")


def address_of(store: RedisStore) -> str:
    return store._url
