"""Drops clients that have stopped reading, since each holds the rest of its reply in our memory."""

import asyncio
from typing import ClassVar

_CHECK_SECONDS = 1
_MOST_CHECKS = 30
_MOST_BYTES = 64 * 2**20
"""For all of a worker's stalled clients. One that would add to more is dropped at once."""


class StallWatcher:
    """Watches one connection while its writes are paused."""

    _held: ClassVar[dict["StallWatcher", int]] = {}

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._unsent = transport.get_write_buffer_size()
        self._checks_without_progress = 0
        self._check_later()

    def stop(self) -> None:
        self._timer.cancel()
        self._held.pop(self, None)

    def _check_later(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(_CHECK_SECONDS, self._check)

    def _check(self) -> None:
        before, self._unsent = self._unsent, self._transport.get_write_buffer_size()
        self._held.pop(self, None)
        if self._unsent < before:
            self._checks_without_progress = 0
        elif self._checks_without_progress + 1 >= _MOST_CHECKS or self._is_crowded():
            self._transport.abort()
            return
        else:
            self._checks_without_progress += 1
            self._held[self] = self._unsent
        self._check_later()

    def _is_crowded(self) -> bool:
        return sum(self._held.values()) > _MOST_BYTES
