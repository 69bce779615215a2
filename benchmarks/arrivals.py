"""Requests at a fixed rate, from one thread. The servers need the CPU that more would take."""

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

import aiohttp
import uvloop

from dev.processes import HOST

_JSON = {"content-type": "application/json", "accept-encoding": "identity"}
_PATIENCE = 30


class Response(NamedTuple):
    status: int
    content: bytes


class Post(NamedTuple):
    port: int
    path: str
    body: bytes


class Result(NamedTuple):
    reply: Response | None
    """None if the connection broke, or no reply came."""
    seconds: float
    """From when the request was due, so that a sender that falls behind hides nothing."""


def send_on_time(posts: Sequence[Post], rate: float) -> list[Result]:
    return uvloop.run(_send_all(posts, rate))


async def _send_all(posts: Sequence[Post], rate: float) -> list[Result]:
    connector, timeout = aiohttp.TCPConnector(limit=0), aiohttp.ClientTimeout(_PATIENCE)
    async with aiohttp.ClientSession(connector=connector, timeout=timeout) as session:
        began, sending = time.monotonic(), []
        for number, post in enumerate(posts):
            due = began + number / rate
            await asyncio.sleep(due - time.monotonic())
            sending.append(asyncio.create_task(_send(session, post, due)))
        return await asyncio.gather(*sending)


async def _send(session: aiohttp.ClientSession, post: Post, due: float) -> Result:
    url = f"http://{HOST}:{post.port}{post.path}"
    try:
        async with session.post(url, data=post.body, headers=_JSON) as response:
            reply = Response(response.status, await response.read())
    except (aiohttp.ClientError, TimeoutError):
        reply = None
    return Result(reply, time.monotonic() - due)
