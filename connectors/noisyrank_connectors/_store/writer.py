"""All that a writer may do to one collection."""

import contextlib
from collections.abc import Iterator
from typing import Self

from noisyrank_connectors._base import check_collection
from noisyrank_connectors._store.catalog import collection_names
from noisyrank_connectors._store.confirming import Confirmation, Labels, Refusals, confirm
from noisyrank_connectors._store.connection import (
    Client,
    connect,
    disconnect,
    is_cluster,
    translated_errors,
)
from noisyrank_connectors._store.documents import Documents
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.lease import Lease
from noisyrank_connectors._store.loads import Loads
from noisyrank_connectors._store.positions import Positions
from noisyrank_connectors._store.register import Register, RegisterIndex
from noisyrank_connectors._store.shards import Fence
from noisyrank_connectors._store.status import CheckResult, record_check, record_follower

_CLUSTER_SHARDS = 8


class Writer:
    def __init__(self, client: Client, name: str, register: Register) -> None:
        self.name = check_collection(name)
        self._client = client
        self.documents = Documents(client, name, register)
        self.answers = self.documents.answers
        self.loads = Loads(self.documents, name, _CLUSTER_SHARDS if is_cluster(client) else 1)
        self.lease = Lease(client, name)
        self.positions = Positions(client, name, self.lease)

    @classmethod
    @translated_errors()
    def open(
        cls, url: str, name: str, timeout: float = 30.0, index: RegisterIndex | None = None
    ) -> Self:
        """Without an `index`, Redis's copy of the register is all that it knows."""
        check_collection(name)
        client = connect(url, timeout)
        return cls(client, name, Register(client, index))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        disconnect(self._client)
        if index := self.answers.register.index:
            index.close()

    def confirm(self, labels: Labels, refusals: Refusals | None = None) -> Confirmation:
        return confirm(self.documents, labels, refusals or {})

    @translated_errors()
    def claim(self, generation: Generation) -> Fence | None:
        """Fence off every other follower. None if part of the generation is missing."""
        self.lease.take()
        self.documents.fence = self.documents.shards(generation).claim(self.lease.token)
        return self.documents.fence

    def drop_claim(self) -> None:
        self.documents.fence = None

    @translated_errors()
    def still_holds(self, generation: Generation) -> bool:
        fence = self.documents.fence
        if fence is None or fence.generation != generation.token:
            return False
        return self.positions.exist() and self.documents.shards(generation).holds(fence)

    @translated_errors()
    def record_level(self, at: float) -> None:
        record_follower(self._client, self.name, at)

    @translated_errors()
    def record_check(self, result: CheckResult) -> None:
        record_check(self._client, self.name, result)


@contextlib.contextmanager
def every_collection(url: str, timeout: float = 30.0) -> Iterator[list[Writer]]:
    """A writer for each collection of which Redis has any key. They share one connection."""
    with translated_errors():
        client = connect(url, timeout)
    try:
        with translated_errors():
            names = collection_names(client)
        yield [Writer(client, name, Register(client)) for name in names]
    finally:
        disconnect(client)
