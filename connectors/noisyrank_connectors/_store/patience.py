"""A timeout that does not run while the event loop is too busy to listen."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

_STEPS = 12
"""More rounds of the loop than it takes to connect, log in, send and read."""


@contextlib.asynccontextmanager
async def patience(seconds: float) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but counted in steps, however late the loop takes each."""
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def step(left: int) -> None:
        nonlocal timer
        if left:
            timer = loop.call_later(seconds / _STEPS, step, left - 1)
        else:
            block.reschedule(0)

    async with asyncio.timeout(None) as block:
        timer = loop.call_later(seconds / _STEPS, step, _STEPS - 1)
        try:
            yield
        finally:
            timer.cancel()
