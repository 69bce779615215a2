"""opensearch-py's async client, with the stage in every search."""

import asyncio
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from noisyrank import Policy
from noisyrank_connectors._base import import_extra
from noisyrank_connectors._clients.setup import make_stage
from noisyrank_connectors._clients.transport import (
    RequestControls,
    TransportExchange,
    as_request,
    with_controls,
)
from noisyrank_connectors._store import BasicStore

import_extra("aiohttp", "async", "AsyncFairOpenSearch")

from opensearchpy import AsyncOpenSearch  # noqa: E402


class AsyncFairOpenSearch(AsyncOpenSearch):
    """An `AsyncOpenSearch` whose searches come back re-ranked.

    Its arguments are `FairOpenSearch`'s. It waits for Redis on the event loop, and moves any solve
    of over 2 ms to a thread.
    """

    def __init__(
        self,
        *args: Any,
        policy: Policy | Mapping[str, Policy] | None = None,
        store: str | BasicStore | None = None,
        collection: str | None = None,
        indices: Sequence[str] = ("*",),
        deadline_ms: float | None = None,
        config: str | Path | None = None,
        **kwargs: Any,
    ) -> None:
        self._stage = make_stage(
            self._send, policy, store, collection, indices, deadline_ms, config
        )
        super().__init__(*args, **kwargs)
        # Every search passes here, those of libraries that call the transport themselves too.
        self._perform = self.transport.perform_request
        self.transport.perform_request = self._perform_fairly  # type: ignore[method-assign]

    async def search(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Search fairly. `noisyrank` takes the controls that `ext.noisyrank` does."""
        return await super().search(**with_controls(noisyrank, kwargs))

    async def msearch(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Like `search`, for each item."""
        return await super().msearch(**with_controls(noisyrank, kwargs))

    async def close(self) -> None:
        await asyncio.to_thread(self._stage.close)
        await super().close()

    async def _perform_fairly(
        self, method: str, url: str, params: Any = None, body: Any = None, *more: Any, **named: Any
    ) -> Any:
        self._loop = asyncio.get_running_loop()
        request = as_request(method, url, params, body, more, named)
        if (call := TransportExchange.of(self._stage, self.transport.serializer, request)) is None:
            return await self._perform(method, url, params, body, *more, **named)
        return await call.run_async(self._perform)

    def _send(self, *args: Any, **kwargs: Any) -> Any:
        """For the log's thread. It borrows the loop, to which the connections belong."""
        if not self._loop.is_running():
            raise ConnectionError("the event loop has stopped")
        request = self._perform(*args, **kwargs)
        return asyncio.run_coroutine_threadsafe(request, self._loop).result(timeout=30)
