"""The search path's view of Redis: one round trip, a tight timeout, and a circuit breaker."""

import threading
from dataclasses import dataclass

import numpy as np

from noisyrank._arrays import Floats
from noisyrank_connectors._base import StoreError, StoreUnavailable
from noisyrank_connectors._store.breaker import Breaker
from noisyrank_connectors._store.connection import (
    Client,
    connect,
    disconnect,
    exchange,
    parse_address,
    translated_errors,
)
from noisyrank_connectors._store.generation import MARKER, Generation, catalog_key, read_manifest
from noisyrank_connectors._store.schema import Lookup, Schema


@dataclass(frozen=True)
class _Live:
    stored: bytes
    generation: Generation
    schema: Schema
    mean: Floats


class RedisStore:
    """Looks documents up in each collection's live generation. Safe to share between threads."""

    def __init__(self, url: str, *, timeout: float = 0.1) -> None:
        parse_address(url)
        self._url, self._timeout = url, timeout
        self._client: Client = None
        self._connecting = threading.Lock()
        self._breaker = Breaker()
        self._live: dict[str, _Live] = {}

    def lookup(self, collection: str, ids: list[str]) -> Lookup | None:
        """The documents' probabilities, or None if the collection has never been loaded."""
        if not self._breaker.allows():
            raise StoreUnavailable("Redis is not answering, and will be tried again shortly")
        try:
            with translated_errors():
                found = self._lookup(collection, [name.encode(errors="replace") for name in ids])
        except StoreUnavailable:
            self._breaker.record(success=False)
            raise
        self._breaker.record(success=True)
        return found

    def close(self) -> None:
        if self._client is not None:
            disconnect(self._client)

    def _lookup(self, collection: str, ids: list[bytes]) -> Lookup | None:
        # The live manifest is fetched along with the documents of the generation last seen, so
        # only the first search after a switch needs a second trip.
        live, fresh = self._live.get(collection), False
        for _ in range(5):
            stored, values = self._fetch(collection, live, ids)
            if stored is None:
                self._live.pop(collection, None)
                return None
            unchanged = live is not None and stored == live.stored
            if live is not None and values is not None and (unchanged or fresh):
                return Lookup(live.schema, values, live.mean)
            if unchanged and fresh:
                break
            generation = read_manifest(stored)
            live, fresh = (
                _Live(stored, generation, generation.schema, np.array(generation.mean)),
                True,
            )
            self._live[collection] = live
        raise StoreError(f"part of {collection} is missing from Redis: was it evicted?")

    def _fetch(
        self, collection: str, live: _Live | None, ids: list[bytes]
    ) -> tuple[bytes | None, Floats | None]:
        """The live manifest, and the documents in `live` unless one of its shards is gone."""
        commands: list[tuple[str | bytes, ...]] = [("GET", catalog_key(collection, "live"))]
        if live is None:
            return exchange(self._connected(), commands)[0], None
        order, spans = live.generation.split(ids)
        by_shard = ids if len(spans) == 1 else [ids[index] for index in order.tolist()]
        commands += (
            ("HMGET", live.generation.shard_key(s), *by_shard[span], MARKER) for s, span in spans
        )
        stored, *replies = exchange(self._connected(), commands)
        records: list[bytes | None] = []
        for reply in replies:
            if reply.pop() is None:
                return stored, None
            records += reply
        values = np.empty((len(ids), len(live.mean)))
        values[order] = live.schema.decode(records)
        return stored, values

    def _connected(self) -> Client:
        # A cluster client connects when it is made, and Redis may be down when we start.
        if self._client is None:
            with self._connecting:
                self._client = self._client or connect(self._url, self._timeout)
        return self._client
