"""Sends requests to the configured OpenSearch nodes, and to nobody else."""

import asyncio
import contextlib
import inspect
import math
import socket
import ssl
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass
from typing import Any

import aiohttp
from yarl import URL

from noisyrank_connectors._config import OpenSearchSettings
from noisyrank_connectors._opensearch import tls_context
from noisyrank_connectors._wire import Reply, is_rejection
from noisyrank_plugin._service import failover
from noisyrank_plugin._service.certificate import WHO_AM_I, Certificate
from noisyrank_plugin._service.nodes import Node, Nodes
from noisyrank_plugin._service.signing import SIGNATURE_HEADERS, Signer

RawHeaders = list[tuple[bytes, bytes]]

_HOP_BY_HOP = frozenset(
    b"connection expect host keep-alive proxy-authenticate proxy-authorization proxy-connection "
    b"te trailer transfer-encoding upgrade".split()
)
_CONNECT_SECONDS, _PROBE_SECONDS = 2, 2
_IDLE_SECONDS = 15
"""Longer than this, and a firewall may have forgotten the connection."""
# With these, a connection whose other end has vanished fails in 30 s, not in minutes or never.
_TCP_OPTIONS = {
    "TCP_KEEPIDLE": 10,
    "TCP_KEEPINTVL": 5,
    "TCP_KEEPCNT": 4,
    "TCP_USER_TIMEOUT": 30_000,
}

_WHOLE_BUFFER, _STREAMING_BUFFER = 2**20, 2**16
# OpenSearch sends a header for each warning. aiohttp has allowed only 128 since it got this option.
_MANY_HEADERS: dict[str, Any] = (
    {"max_headers": 2**15}
    if "max_headers" in inspect.signature(aiohttp.ClientSession).parameters
    else {}
)

_Headers = list[tuple[str, str]]


def end_to_end(headers: Iterable[tuple[bytes, bytes]], *dropped: bytes) -> RawHeaders:
    """The headers that a proxy passes on, less `dropped`."""
    lowered = [(name.lower(), value) for name, value in headers]
    named = b",".join(value for name, value in lowered if name == b"connection")
    gone = _HOP_BY_HOP.union(dropped, named.lower().replace(b" ", b"").split(b","))
    return [header for header in lowered if header[0] not in gone]


@dataclass(frozen=True)
class UpstreamReply:
    response: aiohttp.ClientResponse
    content: bytes | None = None
    """None if the body is still to be streamed."""
    beginning: bytes = b""
    """The part of such a body that has been read already."""

    @property
    def is_unavailable(self) -> bool:
        status = self.response.status
        return status in failover.UNAVAILABLE and not is_rejection(Reply(status, self.content))

    def close(self) -> None:
        self.response.close()


class _Sessions:
    """The means of sending, with the proxy's certificate or without."""

    def __init__(self, tls: ssl.SSLContext) -> None:
        self.pooled = _session(tls, keepalive_timeout=_IDLE_SECONDS)
        self.unpooled = _session(tls, force_close=True)

    async def close(self) -> None:
        await self.pooled.close()
        await self.unpooled.close()


class Upstream:
    def __init__(self, settings: OpenSearchSettings) -> None:
        self.settings = settings
        self._nodes = Nodes(settings.urls, self._probe)
        region = settings.aws_region if settings.lend_aws_identity else None
        self._signer = Signer(region, settings.aws_service) if region else None
        self._plain = _Sessions(tls_context(settings, certificate=settings.lend_certificate))
        guarded = settings.client_certificate and not settings.lend_certificate
        self._certified = _Sessions(tls_context(settings)) if guarded else None
        self._certificate = Certificate(self._who_am_i)

    @property
    def signs(self) -> bool:
        """If so, a body cannot be streamed."""
        return self._signer is not None

    async def send(
        self,
        method: str,
        target: str,
        headers: RawHeaders,
        body: bytes | AsyncIterator[bytes],
        *,
        repeatable: bool = False,
        hold: float = 0,
    ) -> UpstreamReply:
        """`target` is an encoded path and query. A reply of up to `hold` bytes is read whole."""
        text = [(name.decode(), value.decode(errors="replace")) for name, value in headers]
        certified = self._certified and await self._certificate.needed_for(text)
        sessions = (certified and self._certified) or self._plain
        return await self._send(
            sessions, method, target, text, body, repeatable=repeatable, hold=hold
        )

    async def close(self) -> None:
        await self._nodes.close()
        for sessions in filter(None, (self._plain, self._certified)):
            await sessions.close()

    async def _send(
        self,
        sessions: _Sessions,
        method: str,
        target: str,
        headers: _Headers,
        body: bytes | AsyncIterator[bytes],
        *,
        repeatable: bool,
        hold: float = 0,
    ) -> UpstreamReply:
        options: dict[str, Any] = {} if repeatable else {"middlewares": (_only_once,)}
        options["read_bufsize"] = _WHOLE_BUFFER if hold == math.inf else _STREAMING_BUFFER

        async def attempt(node: Node, *, fresh: bool) -> UpstreamReply:
            signed = await self._signed(method, node, target, headers, body)
            session = sessions.unpooled if fresh else sessions.pooled
            response = await _request(session, method, node, target, signed, body, **options)
            return await _held(response, hold)

        return await (failover.read if repeatable else failover.write)(self._nodes, attempt)

    async def _who_am_i(self, certified: bool, headers: _Headers) -> aiohttp.ClientResponse:
        sessions = (certified and self._certified) or self._plain
        reply = await self._send(sessions, "GET", WHO_AM_I, headers, b"", repeatable=True)
        return reply.response

    async def _probe(self, node: Node) -> bool:
        """It has no login, so that it needs no rights: a 401 shows life as well as a 200."""
        session = (self._certified or self._plain).unpooled
        with contextlib.suppress(aiohttp.ClientError, TimeoutError):
            async with asyncio.timeout(_PROBE_SECONDS):
                async with await _request(session, "GET", node, "/", [], b"") as response:
                    return response.status not in failover.UNAVAILABLE
        return False

    async def _signed(
        self, method: str, node: Node, target: str, headers: _Headers, body: object
    ) -> _Headers:
        if self._signer is None or not isinstance(body, bytes):
            return headers
        url = _url(node, node.url.raw_authority, target)
        bare, query = str(url).partition("?")[0], url.raw_query_string
        signature = await asyncio.to_thread(self._signer.headers, method, bare, query, body)
        return [h for h in headers if h[0] not in SIGNATURE_HEADERS] + list(signature.items())


async def _held(response: aiohttp.ClientResponse, most: float) -> UpstreamReply:
    length = response.content_length
    if not most or (length or 0) > most:
        return UpstreamReply(response)
    if length is not None or most == math.inf:
        return UpstreamReply(response, await response.read())
    content = bytearray()
    while len(content) <= most:
        content += await response.content.readany()
        if response.content.at_eof():
            return UpstreamReply(response, bytes(content))
    return UpstreamReply(response, beginning=bytes(content))


async def _request(
    session: aiohttp.ClientSession,
    method: str,
    node: Node,
    target: str,
    headers: _Headers,
    body: bytes | AsyncIterator[bytes],
    **options: Any,
) -> aiohttp.ClientResponse:
    """It goes to the node's own address, under the name that was configured."""
    address = f"[{node.address}]" if ":" in node.address else node.address
    return await session.request(
        method,
        _url(node, f"{address}:{node.url.port}", target),
        headers=[("Host", node.url.host_port_subcomponent or ""), *headers],
        data=body or None,
        allow_redirects=False,
        server_hostname=node.url.raw_host if node.url.scheme == "https" else None,
        **options,
    )


def _url(node: Node, authority: str, target: str) -> URL:
    path, _, query = target.partition("?")
    return URL.build(
        scheme=node.url.scheme,
        authority=authority,
        path=node.url.raw_path.rstrip("/") + path,
        query_string=query,
        encoded=True,
    )


def _session(tls: ssl.SSLContext, **pooling: Any) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ssl=tls, socket_factory=_socket, **pooling),
        timeout=aiohttp.ClientTimeout(total=None, connect=_CONNECT_SECONDS),
        cookie_jar=aiohttp.DummyCookieJar(),  # One caller's cookies are not another's.
        skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
        auto_decompress=False,
        max_field_size=2**16,
        **_MANY_HEADERS,
    )


def _socket(address: aiohttp.AddrInfoType) -> socket.socket:
    made = socket.socket(*address[:3])
    made.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _TCP_OPTIONS.items():
        if hasattr(socket, name):  # Not every system has them all.
            made.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return made


async def _only_once(request: aiohttp.ClientRequest, send: Any) -> aiohttp.ClientResponse:
    """aiohttp sends a PUT or a DELETE again after these errors, though the first may have acted."""
    try:
        response: aiohttp.ClientResponse = await send(request)
    except failover.NOT_CONNECTED:
        raise
    except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError) as error:
        raise aiohttp.ClientConnectionError from error
    return response
