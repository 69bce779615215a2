"""Connections from `redis.asyncio`, so that a search on an event loop needs no thread."""

import asyncio
import concurrent.futures
import contextlib
import os
from collections.abc import AsyncGenerator
from typing import Any

import hiredis

from noisyrank_connectors._store.connection import (
    Client,
    connect_async,
    connection_arguments,
    sentinels_of,
)

_CLOSING_SECONDS = 1


class AsyncPools:
    """A client for each event loop, since a connection belongs to the loop that opened it."""

    def __init__(self, url: str, timeout: float) -> None:
        self._url, self._timeout = url, timeout
        self._clients: dict[asyncio.AbstractEventLoop, tuple[Client, AsyncGenerator[Client]]] = {}
        self._pid = os.getpid()

    async def exchange(self, commands: list[tuple[Any, ...]]) -> list[Any] | None:
        """Send commands in one trip. None if the address can only be served by a thread."""
        if (client := await self._client()) is None:
            return None
        # redis.asyncio would pack them in Python, though redis-py's blocking client uses hiredis.
        packed = b"".join(map(hiredis.pack_command, commands))
        pool = client.connection_pool
        connection = await pool.get_connection(*connection_arguments())
        try:
            await connection.send_packed_command(packed, check_health=False)
            return [await connection.read_response() for _ in commands]
        except BaseException:
            await connection.disconnect(nowait=True)  # Replies may be left unread.
            raise
        finally:
            await pool.release(connection)

    def close(self) -> None:
        """Close each client on its own loop, and wait for that unless the loop is the caller's."""
        closing = [
            (loop, asyncio.run_coroutine_threadsafe(_finish(lifetime), loop))
            for loop, (_, lifetime) in list(self._clients.items())
            if loop.is_running() and self._pid == os.getpid()
        ]
        with contextlib.suppress(RuntimeError):
            closing = [each for each in closing if each[0] is not asyncio.get_running_loop()]
        concurrent.futures.wait([future for _, future in closing], _CLOSING_SECONDS)

    async def _client(self) -> Client:
        loop = asyncio.get_running_loop()
        if loop not in self._clients:
            # A loop that is closed without `asyncio.run` never finishes its generators.
            for closed in [each for each in list(self._clients) if each.is_closed()]:
                self._clients.pop(closed, None)
            lifetime = self._lifetime(loop)
            self._clients[loop] = await anext(lifetime), lifetime
            self._pid = os.getpid()
        return self._clients[loop][0]

    async def _lifetime(self, loop: asyncio.AbstractEventLoop) -> AsyncGenerator[Client]:
        """A generator, because `asyncio.run` finishes those before it closes its loop."""
        client = connect_async(self._url, self._timeout)
        try:
            yield client
        finally:
            self._clients.pop(loop, None)
            for each in [client, *sentinels_of(client)] if client else ():
                await each.connection_pool.disconnect()


async def _finish(lifetime: AsyncGenerator[Client]) -> None:
    await lifetime.aclose()
