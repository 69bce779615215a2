"""`make drills ONLY=admission`: whom one worker sheds. It exits with 1 if any drill fails."""

import asyncio
import contextlib
import itertools
import json
import signal
import socket
import sys
import time
from collections import Counter
from typing import Any

import aiohttp
import uvloop
from opensearchpy import helpers

import dev.stack
from benchmarks.serving import QUERIES
from dev.people import synthetic_people
from dev.processes import HOST
from noisyrank_plugin._commands import print_table

SETTINGS = """
[policies.equal]
targets.gender = ["woman", "man"]
shares = "equal"
[policies.costly]
targets.gender = ["woman", "man"]
shares = "equal"
top_n = 100
"""
_STALL_SECONDS, _STALLED_MEGABYTES = 35, 64
Row = tuple[str, str, bool]


class Drills:
    def __init__(self, stack: dev.stack.Stack, http: aiohttp.ClientSession) -> None:
        self._stack, self._http = stack, http
        self._proxy, self._numbers = stack.service.url, itertools.count()
        [self._worker] = stack.service.workers()

    async def warm_up(self) -> None:
        await self._clients(8, "equal", 15)

    async def after_a_pause(self) -> Row:
        busy = asyncio.create_task(self._clients(4, "costly", 3))
        await asyncio.sleep(0.5)
        self._worker.send_signal(signal.SIGSTOP)
        await asyncio.sleep(2)
        self._worker.send_signal(signal.SIGCONT)
        await busy
        return await self._cached_traffic("a pause of 2 s")

    async def after_costly_searches(self) -> Row:
        await asyncio.gather(*(self._search("costly") for _ in range(10)))
        return await self._cached_traffic("ten costly searches")

    async def bursts(self) -> list[Row]:
        rows, usual = [], 0.0
        for count in (50, 300, 500):
            before = sum(self._stack.service.cpu_seconds())
            seen = await self._clients(count, "equal", 8)
            rate = seen["fair"] / (sum(self._stack.service.cpu_seconds()) - before)
            usual = usual or rate
            found = f"{_listed(seen)}; {rate:.0f} for each CPU second, {rate / usual:.0%}"
            is_steady = rate >= 0.7 * usual and not seen["store_unavailable"]
            rows.append((f"{count} clients", found, is_steady))
        return rows

    async def beside_a_costly_policy(self) -> Row:
        cheap, costly = await asyncio.gather(
            self._clients(4, "equal", 8), self._clients(4, "costly", 8)
        )
        found = f"cheap: {_listed(cheap)}; costly: {_listed(costly)}"
        return "beside four costly clients", found, cheap["fair"] >= 0.9 * cheap.total()

    async def a_thousand_items(self) -> Row:
        bodies = [self._body("equal") for _ in range(1000)]
        proxied = await self._msearch(self._proxy, {}, bodies)
        piped = await self._msearch(self._stack.node.url, {"search_pipeline": "fair"}, bodies)
        same = sum(_ids(a) == _ids(b) for a, b in zip(proxied, piped, strict=True))
        seen = Counter(map(_outcome, proxied))
        found = f"proxy: {_listed(seen)}; {same:,} pages equal the pipeline's"
        return "an _msearch of 1,000", found, same == seen["fair"] == 1000

    async def stalled_clients(self) -> Row:
        with self._stack.node.client() as client:
            client.indices.create(index="large", body={"mappings": {"enabled": False}})
            helpers.bulk(client, [{"text": "x" * 10**6}] * 10, index="large", refresh=True)
        before, most = self._worker.memory_info().rss, 0
        with contextlib.ExitStack() as closing:
            ports = set()
            for _ in range(40):
                peer = closing.enter_context(
                    socket.create_connection((HOST, self._stack.service.port))
                )
                peer.sendall(b"GET /large/_search HTTP/1.1\r\nHost: proxy\r\n\r\n")
                ports.add(peer.getsockname()[1])
                await asyncio.sleep(0.1)
            began = time.monotonic()
            while self._holds(ports) and time.monotonic() - began < 2 * _STALL_SECONDS:
                most = max(most, self._worker.memory_info().rss - before)
                await asyncio.sleep(0.5)
            seconds = time.monotonic() - began
        found = f"the worker grew by {most / 1e6:.0f} MB, and dropped them in {seconds:.0f} s"
        is_bounded = most / 1e6 < _STALLED_MEGABYTES and seconds < _STALL_SECONDS
        return "40 clients stop reading 10 MB", found, is_bounded

    def _holds(self, ports: set[int]) -> bool:
        return any(
            each.raddr and each.raddr.port in ports for each in self._worker.net_connections()
        )

    async def _cached_traffic(self, cause: str) -> Row:
        await asyncio.sleep(1)
        bodies = [{"query": QUERIES[0], "ext": {"noisyrank": {"policy": "costly"}}}] * 10
        batches = await asyncio.gather(*(self._msearch(self._proxy, {}, bodies) for _ in range(8)))
        seen = Counter(_outcome(item) for batch in batches for item in batch)
        return f"cached items, 1 s after {cause}", _listed(seen), seen["fair"] == seen.total()

    async def fill_the_cache(self) -> None:
        bodies = [{"query": QUERIES[0], "ext": {"noisyrank": {"policy": "costly"}}}]
        while _outcome((await self._msearch(self._proxy, {}, bodies))[0]) != "fair":
            await asyncio.sleep(0.5)

    async def _clients(self, count: int, policy: str, seconds: float) -> Counter[str]:
        seen, end = Counter[str](), time.monotonic() + seconds

        async def client() -> None:
            while time.monotonic() < end:
                outcome = await self._search(policy)
                seen[outcome] += 1

        await asyncio.gather(*(client() for _ in range(count)))
        return seen

    def _body(self, policy: str) -> dict[str, Any]:
        """Each has scores of its own, so that none is in the cache."""
        number = next(self._numbers)
        query = {"bool": {"must": QUERIES[number % len(QUERIES)], "boost": 1 + number / 10_000}}
        return {"query": query, "ext": {"noisyrank": {"policy": policy}}}

    async def _search(self, policy: str) -> str:
        url = f"{self._proxy}/people/_search"
        async with self._http.post(url, json=self._body(policy)) as reply:
            return _outcome(await reply.json())

    async def _msearch(self, url: str, more: dict[str, str], bodies: list[Any]) -> list[Any]:
        lines = "".join(f"{{}}\n{json.dumps(body | more)}\n" for body in bodies)
        headers = {"Content-Type": "application/x-ndjson"}
        async with self._http.post(f"{url}/people/_msearch", data=lines, headers=headers) as reply:
            return list((await reply.json())["responses"])


def _outcome(response: dict[str, Any]) -> str:
    return str(response["ext"]["noisyrank"].get("reason", "fair"))


def _ids(response: dict[str, Any]) -> list[str]:
    return [hit["_id"] for hit in response["hits"]["hits"]]


def _listed(seen: Counter[str]) -> str:
    return ", ".join(f"{count:,} {outcome}" for outcome, count in seen.most_common())


async def _run(stack: dev.stack.Stack) -> list[Row]:
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as http:
        drills = Drills(stack, http)
        await drills.warm_up()
        rows = await drills.bursts()
        await drills.fill_the_cache()
        return [
            *rows,
            await drills.after_a_pause(),
            await drills.after_costly_searches(),
            await drills.beside_a_costly_policy(),
            await drills.a_thousand_items(),
            await drills.stalled_clients(),
        ]


def main() -> None:
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, synthetic_people(), settings=SETTINGS, workers=1)
        rows = uvloop.run(_run(stack))
    verdicts = ([name, found, "passed" if held else "FAILED"] for name, found, held in rows)
    print_table(["drill", "found", ""], verdicts)
    sys.exit(not all(held for _, _, held in rows))


if __name__ == "__main__":
    main()
