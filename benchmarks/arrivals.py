"""Requests at a fixed rate, from one thread. The servers need the CPU that more would take."""

import asyncio
import ssl
import time
from collections.abc import Sequence
from typing import NamedTuple

import uvloop
from yarl import URL

from dev.processes import HOST
from noisyrank_plugin._service.connections import Connections, Response

_JSON = [(b"content-type", b"application/json")]
_PATIENCE = 30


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
    unused = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    ports = {post.port for post in posts}
    pools = {port: Connections(URL(f"http://{HOST}:{port}"), unused) for port in ports}
    began, sending = time.monotonic(), []
    for number, post in enumerate(posts):
        due = began + number / rate
        await asyncio.sleep(due - time.monotonic())
        sending.append(asyncio.create_task(_send(pools[post.port], post, due)))
    await asyncio.wait(sending, timeout=_PATIENCE)
    for pool in pools.values():
        pool.close()
    return [task.result() if task.done() else Result(None, _PATIENCE) for task in sending]


async def _send(pool: Connections, post: Post, due: float) -> Result:
    try:
        reply = await pool.request("POST", post.path, _JSON, post.body)
    except ConnectionError:
        reply = None
    return Result(reply, time.monotonic() - due)
