"""The right to follow a collection, which one process holds at a time."""

import contextlib
import functools
import os
import secrets
import socket
import threading
from collections.abc import Iterator

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import catalog_key

LEASE_SECONDS = 10
_RENEWAL_SECONDS = 2


class LeaseHeld(StoreError):
    """Another follower has the collection."""


class Lease:
    def __init__(self, client: Client, collection: str) -> None:
        self._client, self._collection = client, collection
        self.key = catalog_key(collection, "lease")
        self.token = secrets.token_hex(6)
        self.holder = f"{self.token} process {os.getpid()} on {socket.gethostname()}"
        self._lock = client.lock(self.key, LEASE_SECONDS, blocking=False, thread_local=False)
        # Its own way takes the rights to EVALSHA and SCRIPT LOAD, and a loader needs only EVAL.
        self._lock.lua_reacquire = functools.partial(_evaluate, self._lock.LUA_REACQUIRE_SCRIPT)
        self._lock.lua_release = functools.partial(_evaluate, self._lock.LUA_RELEASE_SCRIPT)

    @translated_errors()
    def take(self) -> None:
        """Take it or renew it, unless somebody else has it."""
        if not (self._renew() or self._lock.acquire(token=self.holder)):
            raise self.held_by(self._client.get(self.key) or b"")

    @translated_errors()
    def is_taken(self) -> bool:
        return bool(self._client.exists(self.key))

    def held_by(self, other: bytes) -> LeaseHeld:
        who = other.decode(errors="replace").partition(" ")[2] or "another process"
        return LeaseHeld(f"{self._collection} is being followed by {who}, which holds its lease")

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Renew it from a thread whenever we have it, even in a long load. Then give it up."""
        done = threading.Event()

        def renew() -> None:
            while not done.wait(_RENEWAL_SECONDS):
                with contextlib.suppress(StoreError), translated_errors():
                    self._renew()

        threading.Thread(target=renew, name="noisyrank-lease", daemon=True).start()
        try:
            yield
        finally:
            done.set()
            with contextlib.suppress(StoreError), translated_errors():
                self._lock.release()

    def _renew(self) -> bool:
        from redis.exceptions import LockError

        try:
            return bool(self._lock.reacquire())
        except LockError:
            return False


def _evaluate(text: str, keys: list[str], args: list[object], client: Client) -> object:
    return client.eval(text, len(keys), *keys, *args)
