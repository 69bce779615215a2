"""The OpenSearch nodes behind `opensearch.urls`, and which of them to try first.

A name may stand for several addresses, and each fails by itself. So a node here is one address.
"""

import asyncio
import contextlib
import ipaddress
import itertools
import socket
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from yarl import URL

_RESOLVE_SECONDS = 10
"""How long a name's addresses are trusted."""
_REST_SECONDS = 5
"""How long after a failure a node is probed, to see if it can take requests again."""
_SILENT_SECONDS = 1
"""A probe that fails after this long met silence, and not a refusal."""
_SECONDS_TO_DROP = 75
"""How long OpenSearch may take, with its default settings, to drop a silent node."""


@dataclass(eq=False)
class Node:
    url: URL
    """As it was configured, which gives the `Host` header and the name that TLS checks."""
    address: str
    failed_at: float | None = None
    """None while the node is healthy."""
    failed_its_probe: bool = False
    silent_since: float | None = None
    probe: asyncio.Task[None] | None = None

    def mark_healthy(self) -> None:
        self.failed_at, self.failed_its_probe, self.silent_since = None, False, None

    def mark_failed(self) -> None:
        self.failed_at = time.monotonic()


class HedgeBudget:
    """Hedges may add a tenth to the reads, and ten at once, so that they overload nothing."""

    _EARNED_BY_A_READ, _MOST = 0.1, 10.0

    def __init__(self) -> None:
        self._left = self._MOST

    def earn(self) -> None:
        self._left = min(self._left + self._EARNED_BY_A_READ, self._MOST)

    def spend(self) -> bool:
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Nodes:
    def __init__(self, urls: Sequence[str], probe: Callable[[Node], Awaitable[bool]]) -> None:
        self.hedges = HedgeBudget()
        self._probe, self._turns = probe, itertools.count()
        self._by_url = {url: _literal(url) for url in map(URL, urls)}
        self._names = [url for url, nodes in self._by_url.items() if not nodes]
        self._resolving: dict[URL, asyncio.Task[None]] = {}
        self._resolve_at = self._check_all_at = 0.0

    async def in_turn(self) -> list[Node]:
        """Round robin over the healthy nodes, and then the others, the longest rested first."""
        now = time.monotonic()
        if self._names:
            await self._keep_resolved(now)
        nodes = self._all()
        healthy = [node for node in nodes if node.failed_at is None]
        failed = sorted((n for n in nodes if n.failed_at), key=lambda node: node.failed_at or 0)
        for node in failed:
            if now > (node.failed_at or 0) + _REST_SECONDS:
                self.check(node)
        at = next(self._turns) % (len(healthy) or 1)
        return healthy[at:] + healthy[:at] + failed

    def check(self, node: Node) -> None:
        """Probe a node in the background, unless that is under way."""
        if node.probe is None or node.probe.done():
            node.probe = asyncio.create_task(self._check(node))

    def check_all(self) -> None:
        """Probe every node, at most once a second."""
        if (now := time.monotonic()) >= self._check_all_at:
            self._check_all_at = now + 1
            for node in self._all():
                self.check(node)

    @property
    def probes(self) -> list[asyncio.Task[None]]:
        """The probes that are under way."""
        return [node.probe for node in self._all() if node.probe and not node.probe.done()]

    @property
    def one_is_newly_silent(self) -> bool:
        """Whether healthy nodes may still be waiting for the shards of a silent one."""
        since = time.monotonic() - _SECONDS_TO_DROP
        return any(node.silent_since and node.silent_since > since for node in self._all())

    async def close(self) -> None:
        tasks = [*self._resolving.values(), *self.probes]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _all(self) -> list[Node]:
        return [node for nodes in self._by_url.values() for node in nodes]

    async def _check(self, node: Node) -> None:
        began = time.monotonic()
        if await self._probe(node):
            node.mark_healthy()
        else:
            node.mark_failed()
            node.failed_its_probe = True
            if time.monotonic() - began >= _SILENT_SECONDS:
                node.silent_since = node.silent_since or began

    async def _keep_resolved(self, now: float) -> None:
        """A request waits for DNS only while no address at all is known."""
        if now >= self._resolve_at or not self._all():
            self._resolve_at = now + _RESOLVE_SECONDS
            for url in self._names:
                if url not in self._resolving or self._resolving[url].done():
                    self._resolving[url] = asyncio.create_task(self._resolve(url))
        pending = set(self._resolving.values())
        while pending and not self._all():
            _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)

    async def _resolve(self, url: URL) -> None:
        """If DNS fails, the addresses that are known stay in use."""
        with contextlib.suppress(OSError, UnicodeError):
            found = await asyncio.to_thread(
                socket.getaddrinfo, url.raw_host, url.port, type=socket.SOCK_STREAM
            )
            known = {node.address: node for node in self._by_url[url]}
            addresses = dict.fromkeys(str(entry[4][0]) for entry in found)
            self._by_url[url] = [known.get(each) or Node(url, each) for each in addresses]


def _literal(url: URL) -> list[Node]:
    try:
        return [Node(url, str(ipaddress.ip_address(url.raw_host or "")))]
    except ValueError:
        return []
