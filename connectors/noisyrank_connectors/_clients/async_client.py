"""opensearch-py's async client, with the stage in `search` and `msearch`."""

import asyncio
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from noisyrank import Policy
from noisyrank_connectors._base import import_extra
from noisyrank_connectors._clients.call import ClientCall, RequestControls, make_stage
from noisyrank_connectors._store import Store

import_extra("aiohttp", "async", "AsyncFairOpenSearch")

from opensearchpy import AsyncOpenSearch, TransportError  # noqa: E402


class AsyncFairOpenSearch(AsyncOpenSearch):
    """The async twin of `FairOpenSearch`. Looking up and solving happen off the event loop."""

    def __init__(
        self,
        *args: Any,
        policy: Policy | Mapping[str, Policy] | None = None,
        store: str | Store | None = None,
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

    async def search(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Search fairly. `noisyrank` takes the controls that `ext.noisyrank` does."""
        return await self._fairly("search", noisyrank, kwargs)

    async def msearch(self, *, noisyrank: RequestControls | None = None, **kwargs: Any) -> Any:
        """Like `search`, for each item."""
        return await self._fairly("msearch", noisyrank, kwargs)

    async def close(self) -> None:
        await asyncio.to_thread(self._stage.close)
        await super().close()

    async def _fairly(
        self, api: str, controls: RequestControls | None, arguments: dict[str, Any]
    ) -> Any:
        self._loop = asyncio.get_running_loop()
        call = ClientCall(self._stage, self.transport.serializer, api, controls, arguments)
        while request := call.next_request():
            try:
                call.receive(await self.transport.perform_request(**request))
            except TransportError as error:
                call.receive(error)
        if call.exchange.verbatim:
            return call.verbatim()
        jobs = call.exchange.jobs()
        return call.finish(jobs, await self._stage.decide_async(jobs))

    def _send(self, *args: Any, **kwargs: Any) -> Any:
        """For the log's thread. It borrows the loop, to which the connections belong."""
        if not self._loop.is_running():
            raise ConnectionError("the event loop has stopped")
        request = self.transport.perform_request(*args, **kwargs)
        return asyncio.run_coroutine_threadsafe(request, self._loop).result(timeout=30)
