"""What the stage needs of a store. A user's own store needs only `lookup`."""

from typing import Protocol, runtime_checkable

from noisyrank_connectors._store.schema import Lookup


class BasicStore(Protocol):
    def lookup(self, collection: str, ids: list[str]) -> Lookup | None:
        """Return the documents' probabilities, or None if the collection has never been loaded."""


@runtime_checkable
class Store(BasicStore, Protocol):
    """A store that can also spare the stage some work."""

    def is_available(self) -> bool:
        """Return False if a lookup is known to fail, so that no window is fetched for nothing."""

    async def lookup_async(self, collection: str, ids: list[str], seconds: float) -> Lookup | None:
        """Look up on the event loop, within `seconds`. None has a thread call `lookup`."""


class _WithDefaults:
    def __init__(self, store: BasicStore) -> None:
        self._store = store

    def lookup(self, collection: str, ids: list[str]) -> Lookup | None:
        return self._store.lookup(collection, ids)

    def is_available(self) -> bool:
        return True

    async def lookup_async(self, collection: str, ids: list[str], seconds: float) -> None:
        return None


def as_store(store: BasicStore) -> Store:
    return store if isinstance(store, Store) else _WithDefaults(store)
