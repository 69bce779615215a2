"""The right to follow a collection, which one process holds at a time."""

import contextlib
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

# ARGV is the holder, the lease's length, and whether a free lease may be taken.
_HOLD = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return holder end
if holder or ARGV[3] == 'take' then redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2]) end
return false
"""
_RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"


class LeaseHeld(StoreError):
    """Another follower has the collection."""


class Lease:
    def __init__(self, client: Client, collection: str) -> None:
        self._client, self._collection = client, collection
        self.key = catalog_key(collection, "lease")
        self.token = secrets.token_hex(6)
        self.holder = f"{self.token} process {os.getpid()} on {socket.gethostname()}"

    @translated_errors()
    def take(self) -> None:
        """Take it or renew it, unless somebody else has it."""
        if other := self._client.eval(_HOLD, 1, self.key, self.holder, LEASE_SECONDS, "take"):
            raise self.held_by(other)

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
                    self._client.eval(_HOLD, 1, self.key, self.holder, LEASE_SECONDS, "renew")

        threading.Thread(target=renew, name="noisyrank-lease", daemon=True).start()
        try:
            yield
        finally:
            done.set()
            with contextlib.suppress(StoreError), translated_errors():
                self._client.eval(_RELEASE, 1, self.key, self.holder)
