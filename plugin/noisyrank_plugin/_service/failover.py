"""Gets a request answered while some nodes are ill.

A read goes to another node when one fails or says that it is unavailable. A read that is merely
slow is never given up: the nodes are probed, and only if one is silent is the read sent again as
well. That need not be its own node, which may be waiting for a shard on the silent one. The first
good answer wins. A write goes to another node only if it was never sent.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, Protocol, TypeVar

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
Attempt = Callable[[Node, bool], Coroutine[Any, Any, _A]]
"""Sends the request to a node. The flag asks for a new connection."""


async def write(nodes: Nodes, attempt: Attempt[_A]) -> _A:
    cause = "its name has no address"
    for node in await nodes.in_turn():
        sending = asyncio.create_task(attempt(node, False))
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
    untried, refusals = await nodes.in_turn(), list[_A]()
    running: dict[asyncio.Task[_A], Node] = {}
    cause, dropped, last_try = "its name has no address", list[Node](), False
    hedges, sent = 0, time.monotonic()
    try:
        while True:
            waiting = any(not node.failed_its_probe for node in running.values())
            overdue = time.monotonic() - sent >= _SECONDS_BETWEEN_HEDGES
            if untried and not waiting and len(refusals) < _MOST_NODES:
                node, sent = untried.pop(0), time.monotonic()
                running[asyncio.create_task(attempt(node, False))] = node
            elif waiting and overdue and hedges < _HEDGES and nodes.one_is_newly_silent:
                # OpenSearch avoids a copy of a shard that has not answered its earlier searches.
                node, hedges, sent = (await nodes.in_turn())[0], hedges + 1, time.monotonic()
                running[asyncio.create_task(attempt(node, False))] = node
            elif dropped and not (running or refusals or last_try):
                # A kept connection may have gone stale, so the last try is on a new one.
                node, last_try = dropped[0], True
                running[asyncio.create_task(attempt(node, True))] = node
            elif not running:
                break
            for task in await _wait(nodes, running):
                node = running.pop(task)
                try:
                    answer = task.result()
                except aiohttp.ClientError as error:
                    dropped += [] if isinstance(error, NOT_CONNECTED) else [node]
                    cause = type(error).__name__
                else:
                    if not answer.is_unavailable:
                        node.mark_healthy()
                        return answer
                    refusals.append(answer)
                node.mark_failed()
        if refusals:
            return refusals.pop()
        raise _unanswered(cause)
    finally:
        _abandon(list(running), refusals)


async def _wait(nodes: Nodes, running: dict[asyncio.Task[_A], Node]) -> set[asyncio.Task[_A]]:
    """The attempts that end within a second, or before a probe does. If none, probe the nodes."""
    tasks: list[asyncio.Task[Any]] = [*running, *nodes.probes]
    first = asyncio.FIRST_COMPLETED
    done, _ = await asyncio.wait(tasks, timeout=_SECONDS_BEFORE_PROBING, return_when=first)
    if not done:
        nodes.check_all()
    return done & running.keys()


def _abandon(attempts: Sequence[asyncio.Task[_A]], answers: Sequence[_A]) -> None:
    """Hanging up is what makes OpenSearch cancel a search."""
    for attempt in attempts:
        if not attempt.cancel() and attempt.exception() is None:
            attempt.result().close()
    for answer in answers:
        answer.close()


def _unanswered(cause: str) -> HttpError:
    return HttpError(502, "bad_gateway", f"OpenSearch did not answer the proxy ({cause})")
