"""The ids that a follower must look at again, though no write to them may ever come."""

from collections.abc import Iterator, Sequence

from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import catalog_key

_PART = 1000


class Watchlist:
    def __init__(self, client: Client, collection: str, name: str) -> None:
        self._client = client
        self._key = catalog_key(collection, name)

    @translated_errors()
    def add(self, ids: Sequence[str]) -> None:
        for start in range(0, len(ids), _PART):
            self._client.sadd(self._key, *ids[start : start + _PART])

    @translated_errors()
    def remove(self, ids: Sequence[str]) -> None:
        for start in range(0, len(ids) if ids and self.count() else 0, _PART):
            self._client.srem(self._key, *ids[start : start + _PART])

    @translated_errors()
    def count(self) -> int:
        return int(self._client.scard(self._key))

    def pages(self) -> Iterator[list[str]]:
        cursor = None
        while cursor != 0:
            with translated_errors():
                cursor, page = self._client.sscan(self._key, cursor or 0, count=_PART)
            if page:
                yield [name.decode() for name in page]
