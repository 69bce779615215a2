"""Starts a request before it is needed, so that OpenSearch works on it while we rank."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from noisyrank_connectors._wire import HttpRequest, Reply, encode, is_rejection, shard_rejection
from noisyrank_plugin._service.upstream import RawHeaders


class Answer(NamedTuple):
    reply: Reply
    headers: RawHeaders


class Prefetcher:
    """Sends the requests of one search. At most one of them may have a `prefetch`."""

    def __init__(self, ask: Callable[[HttpRequest], Coroutine[Any, Any, Answer]]) -> None:
        self._ask = ask
        self._early: HttpRequest | None = None
        self._task: asyncio.Task[Answer] | None = None

    async def ask(self, request: HttpRequest) -> Answer:
        if self._task and request == self._early:
            return await self._task
        if rejection := self._rejection():
            return rejection  # A cluster in trouble is sent nothing more.
        if request.prefetch:
            self._early = request.prefetch
            self._task = asyncio.create_task(self._ask(request.prefetch))
        return await self._ask(request)

    def close(self) -> None:
        """Hang up on an early request that is still running, which makes OpenSearch cancel it."""
        if self._task and not self._task.cancel():
            self._task.exception()  # Otherwise asyncio would log it as never retrieved.

    def _rejection(self) -> Answer | None:
        """The error, if the early request has been rejected by now, on any shard."""
        if not (self._task and self._task.done()) or self._task.exception():
            return None
        answer = self._task.result()
        if is_rejection(answer.reply):
            return answer
        if error := shard_rejection(answer.reply.content):
            return Answer(Reply(error.status, encode(error.content)), answer.headers)
        return None
