"""Connections to Redis that an event loop can wait on, so that a search needs no thread.

redis-py opens them, with all that the address asks for. They never connect or retry by themselves:
whatever is out of the ordinary is left to the ordinary client.
"""

import asyncio
import contextlib
import os
import ssl
import sys
import time
from typing import Any

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.connection import Client, is_cluster, translated_errors

_MOST = 16
_MOST_BYTES = 2**15
"""A longer request might not fit the socket's buffer."""
_NOT_YET = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Lines:
    """Safe to share between threads and event loops: a line has one user at a time."""

    def __init__(self) -> None:
        self._idle: list[Any] = []
        self._wanted, self._pid = False, os.getpid()

    def replenish(self, client: Client) -> None:
        """Open a line, if one has been missed. This blocks."""
        # Windows's event loop cannot watch a socket.
        if self._wanted and not (is_cluster(client) or sys.platform == "win32"):
            self._wanted, pool = False, client.connection_pool
            line = pool.connection_class(**pool.connection_kwargs)
            with contextlib.suppress(StoreError), translated_errors():
                line.connect()
                line._sock.setblocking(False)
                self._keep(line)

    async def exchange(self, commands: list[tuple[Any, ...]], timeout: float) -> list[Any] | None:
        """The replies, or None if there is no line, it broke, or Redis refused a command."""
        import hiredis

        if len(request := b"".join(map(hiredis.pack_command, commands))) > _MOST_BYTES:
            return None
        if self._pid != os.getpid():  # They are the parent's.
            self._idle, self._pid = [], os.getpid()
        try:
            line = self._idle.pop()
        except IndexError:
            self._wanted = True
            return None
        replies = None
        try:
            replies = await _exchange(
                line._sock, request, len(commands), time.monotonic() + timeout
            )
        except TimeoutError:
            self.close()  # They lead to the same server, which may have been replaced.
            raise
        finally:
            self._keep(line) if replies else line.disconnect()
        return replies

    def close(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().disconnect()

    def _keep(self, line: Any) -> None:
        self._idle.append(line) if len(self._idle) < _MOST else line.disconnect()


async def _exchange(sock: Any, request: bytes, count: int, deadline: float) -> list[Any] | None:
    import hiredis

    reader, replies = hiredis.Reader(), list[Any]()
    try:
        sock.sendall(request)
        while len(replies) < count:
            await _readable(sock.fileno(), deadline)
            with contextlib.suppress(*_NOT_YET):
                if not (received := sock.recv(2**16)):
                    return None
                reader.feed(received)
            while (reply := reader.gets()) is not False:
                replies.append(reply)
            if len(replies) < count and time.monotonic() >= deadline:
                raise TimeoutError
    except TimeoutError:
        raise
    except (OSError, hiredis.HiredisError):
        return None
    return None if any(isinstance(reply, Exception) for reply in replies) else replies


async def _readable(descriptor: int, deadline: float) -> None:
    """Wait until there is something to read, or until the deadline."""
    loop = asyncio.get_running_loop()
    ready = loop.create_future()

    def wake() -> None:
        if not ready.done():
            ready.set_result(None)

    timer = loop.call_later(deadline - time.monotonic(), wake)
    loop.add_reader(descriptor, wake)
    try:
        await ready
    finally:
        loop.remove_reader(descriptor)
        timer.cancel()
