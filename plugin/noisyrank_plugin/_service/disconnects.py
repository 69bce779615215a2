"""Closes our connection to OpenSearch when the client disconnects, which cancels the search."""

import asyncio
from types import TracebackType

from starlette.requests import ClientDisconnect
from starlette.types import Receive

_PATIENCE = 1.0  # Listening needs a task, so it starts only for slow requests.


class DisconnectWatcher:
    """A block that ends in `ClientDisconnect` if the client leaves after `watch` is called."""

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self._block = asyncio.timeout(None)
        self._waiting: asyncio.TimerHandle | asyncio.Task[None] | None = None
        self._open = False

    def watch(self) -> None:
        """Call it once the body has been read: listening would swallow the rest."""
        if self._open:
            self._waiting = asyncio.get_running_loop().call_later(_PATIENCE, self._start)

    async def __aenter__(self) -> None:
        await self._block.__aenter__()
        self._open = True

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._open = False
        if self._waiting:
            self._waiting.cancel()
        try:
            await self._block.__aexit__(kind, error, trace)
        except TimeoutError:
            raise ClientDisconnect from None

    def _start(self) -> None:
        self._waiting = asyncio.create_task(self._listen())

    async def _listen(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self._block.reschedule(0)
