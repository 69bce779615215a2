"""Gets a request answered while some nodes are ill.

A read goes to another node when one fails or says that it is unavailable. A read that is merely
slow is never given up: the nodes are probed, and only if one is silent is the read sent again as
well. That need not be its own node, which may be waiting for a shard on the silent one. Such hedges
have a budget, and the first good answer wins. A write goes to another node only if it was never
sent.
"""

import asyncio
import time
from collections.abc import Coroutine
from typing import Any, Generic, Protocol, TypeVar

import aiohttp

from noisyrank_plugin._service.nodes import Node, Nodes
from noisyrank_plugin._service.replies import HttpError

UNAVAILABLE = (502, 503, 504)
"""The statuses after which opensearch-py, too, tries another node."""
NOT_CONNECTED = (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError)

_MOST_NODES = 4
"""How many nodes may say that they are unavailable before the client is told so."""
_SECONDS_BEFORE_PROBING = 1
_HEDGES, _SECONDS_BETWEEN_HEDGES = 3, 2


class NodeResponse(Protocol):
    @property
    def is_unavailable(self) -> bool:
        """Whether the node is at fault, so that another might do better."""

    def close(self) -> None: ...


_A = TypeVar("_A", bound=NodeResponse)
_B = TypeVar("_B", bound=NodeResponse, covariant=True)


class Attempt(Protocol[_B]):
    def __call__(self, node: Node, *, fresh: bool) -> Coroutine[Any, Any, _B]:
        """Send the request to a node, on a new connection if `fresh`."""


async def write(nodes: Nodes, attempt: Attempt[_A]) -> _A:
    cause = "its name has no address"
    for node in await nodes.in_turn():
        sending = asyncio.create_task(attempt(node, fresh=False))
        try:
            # It cannot be sent again, but later requests need not wait behind it.
            while not (await asyncio.wait([sending], timeout=_SECONDS_BEFORE_PROBING))[0]:
                nodes.check(node)
            answer = sending.result()
        except aiohttp.ClientError as error:
            node.mark_failed()
            if not isinstance(error, NOT_CONNECTED):
                raise _unanswered(type(error).__name__) from None
            cause = type(error).__name__
        else:
            if answer.is_unavailable:
                node.mark_failed()
            return answer
        finally:
            sending.cancel()
    raise _unanswered(cause)


async def read(nodes: Nodes, attempt: Attempt[_A]) -> _A:
    nodes.hedges.earn()
    reading = _Read(nodes, attempt, await nodes.in_turn())
    try:
        return await reading.answer()
    finally:
        reading.abandon_the_rest()


class _Read(Generic[_A]):
    def __init__(self, nodes: Nodes, attempt: Attempt[_A], untried: list[Node]) -> None:
        self._nodes, self._attempt, self._untried = nodes, attempt, untried
        self._running: dict[asyncio.Task[_A], Node] = {}
        self._refusals: list[_A] = []
        self._hung_up: list[Node] = []
        self._reconnected: list[Node] = []
        self._hedges = 0
        self._sent_at = 0.0
        self._cause = "its name has no address"

    async def answer(self) -> _A:
        await self._send_if_due()
        while self._running:
            for task in await self._ended():
                if good := self._take(task):
                    return good
            await self._send_if_due()
        if self._refusals:
            return self._refusals.pop()
        raise _unanswered(self._cause)

    def abandon_the_rest(self) -> None:
        """Hanging up is what makes OpenSearch cancel a search."""
        for task in self._running:
            if not task.cancel() and task.exception() is None:
                task.result().close()
        for refusal in self._refusals:
            refusal.close()

    async def _send_if_due(self) -> None:
        if self._needs_another_node():
            self._send(self._untried.pop(0), fresh=False)
        elif self._needs_a_hedge() and self._nodes.hedges.spend():
            # OpenSearch avoids a copy of a shard that has not answered its earlier searches.
            self._hedges += 1
            self._send((await self._nodes.in_turn())[0], fresh=False)
        elif self._needs_a_new_connection():
            self._reconnected.append(self._hung_up.pop(0))
            self._send(self._reconnected[-1], fresh=True)

    def _needs_another_node(self) -> bool:
        has_one = bool(self._untried) and len(self._refusals) < _MOST_NODES
        return has_one and not self._awaits_a_live_node()

    def _needs_a_hedge(self) -> bool:
        is_overdue = time.monotonic() - self._sent_at >= _SECONDS_BETWEEN_HEDGES
        may_be_stuck = self._awaits_a_live_node() and self._nodes.one_is_newly_silent
        return is_overdue and may_be_stuck and self._hedges < _HEDGES

    def _needs_a_new_connection(self) -> bool:
        """A node that hung up may be well, and only our kept connection stale. Each gets one."""
        return bool(self._hung_up) and not self._running

    def _awaits_a_live_node(self) -> bool:
        return any(not node.failed_its_probe for node in self._running.values())

    def _send(self, node: Node, *, fresh: bool) -> None:
        self._running[asyncio.create_task(self._attempt(node, fresh=fresh))] = node
        self._sent_at = time.monotonic()

    async def _ended(self) -> set[asyncio.Task[_A]]:
        """The attempts that end in a second, or before a probe does. If none, probe the nodes."""
        tasks: list[asyncio.Task[Any]] = [*self._running, *self._nodes.probes]
        first = asyncio.FIRST_COMPLETED
        done, _ = await asyncio.wait(tasks, timeout=_SECONDS_BEFORE_PROBING, return_when=first)
        if not done:
            self._nodes.check_all()
        return done & self._running.keys()

    def _take(self, task: asyncio.Task[_A]) -> _A | None:
        """An attempt's answer, if it is good."""
        node = self._running.pop(task)
        try:
            answer = task.result()
        except aiohttp.ClientError as error:
            node.mark_failed()
            self._cause = type(error).__name__
            is_known = node in self._hung_up or node in self._reconnected
            if not (is_known or isinstance(error, NOT_CONNECTED)):
                self._hung_up.append(node)
            return None
        if answer.is_unavailable:
            node.mark_failed()
            self._refusals.append(answer)
            return None
        node.mark_healthy()
        return answer


def _unanswered(cause: str) -> HttpError:
    return HttpError(502, "bad_gateway", f"OpenSearch did not answer the proxy ({cause})")
