"""Sends requests to the configured OpenSearch nodes, and to nobody else."""

import asyncio
import itertools
import ssl
import time
from collections.abc import AsyncIterator, Iterable
from typing import Any

import aiohttp
from yarl import URL

from noisyrank_connectors._config import OpenSearchSettings
from noisyrank_connectors._opensearch import tls_context
from noisyrank_plugin._service.certificate import WHO_AM_I, Certificate
from noisyrank_plugin._service.connections import (
    CONNECT_SECONDS,
    Connections,
    CutShort,
    NotConnected,
    RawHeaders,
    Response,
)
from noisyrank_plugin._service.replies import Refusal
from noisyrank_plugin._service.signing import SIGNATURE_HEADERS, Signer

_HOP_BY_HOP = frozenset(
    b"connection expect host keep-alive proxy-authenticate proxy-authorization proxy-connection "
    b"te trailer transfer-encoding upgrade".split()
)
_SECONDS_ASIDE = 5
_NOT_CONNECTED = (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError)

_Headers = list[tuple[str, str]]


def end_to_end(headers: Iterable[tuple[bytes, bytes]], *dropped: bytes) -> RawHeaders:
    """The headers that a proxy passes on, less `dropped`."""
    lowered = [(name.lower(), value) for name, value in headers]
    named = b",".join(value for name, value in lowered if name == b"connection")
    gone = _HOP_BY_HOP.union(dropped, named.lower().replace(b" ", b"").split(b","))
    return [header for header in lowered if header[0] not in gone]


class _Client:
    """The means of sending, with the proxy's certificate or without."""

    def __init__(self, tls: ssl.SSLContext, nodes: list[URL]) -> None:
        self.session = _session(tls)
        self.connections = {node: Connections(node, tls) for node in nodes}

    async def close(self) -> None:
        for each in self.connections.values():
            each.close()
        await self.session.close()


class Upstream:
    def __init__(self, settings: OpenSearchSettings) -> None:
        self.settings = settings
        self._nodes = [URL(url) for url in settings.urls]
        self._turns = itertools.cycle(range(len(self._nodes)))
        self._aside_until = dict.fromkeys(self._nodes, 0.0)
        region = settings.aws_region
        self._signer = Signer(region, settings.aws_service) if region else None
        self._plain = _Client(
            tls_context(settings, certificate=settings.lend_certificate), self._nodes
        )
        guarded = settings.client_certificate and not settings.lend_certificate
        self._certified = _Client(tls_context(settings), self._nodes) if guarded else None
        self._certificate = Certificate(self._who_am_i)

    @property
    def signs(self) -> bool:
        """If so, a body cannot be streamed."""
        return self._signer is not None

    async def send(
        self,
        method: str,
        path: str,
        query: str,
        headers: RawHeaders,
        body: bytes | AsyncIterator[bytes],
        *,
        repeatable: bool = False,
    ) -> aiohttp.ClientResponse:
        text, session = _decoded(headers), (await self._client_for(headers)).session
        return await self._request(session, method, path, query, text, body, repeatable=repeatable)

    async def search(
        self, method: str, path: str, query: str, headers: RawHeaders, body: bytes
    ) -> Response:
        """`send` for a request that may be repeated, and whose reply is wanted whole."""
        client = await self._client_for(headers)
        for node in self._in_turn(repeatable=True):
            sent, target = headers, node.raw_path.rstrip("/") + path + "?" * bool(query) + query
            if self._signer:
                signed = await self._signed(method, _url(node, path, query), _decoded(sent), body)
                sent = [(name.encode(), value.encode()) for name, value in signed]
            try:
                return await client.connections[node].request(method, target, sent, body)
            except CutShort:
                raise Refusal(502, "bad_gateway", "OpenSearch's reply was cut short") from None
            except ConnectionError as error:
                cause = type(error.__cause__ or error).__name__
                if isinstance(error, NotConnected):
                    self._aside_until[node] = time.monotonic() + _SECONDS_ASIDE
        raise _unanswered(cause)

    async def _client_for(self, headers: RawHeaders) -> _Client:
        if self._certified and await self._certificate.needed_for(_decoded(headers)):
            return self._certified
        return self._plain

    async def _who_am_i(self, certified: bool, headers: _Headers) -> aiohttp.ClientResponse:
        session = ((certified and self._certified) or self._plain).session
        return await self._request(session, "GET", WHO_AM_I, "", headers, b"", repeatable=True)

    async def _request(
        self,
        session: aiohttp.ClientSession,
        method: str,
        path: str,
        query: str,
        headers: _Headers,
        body: bytes | AsyncIterator[bytes],
        *,
        repeatable: bool,
    ) -> aiohttp.ClientResponse:
        """Try each node in turn. One that may have acted is the last, unless `repeatable`."""
        for node in self._in_turn(repeatable=repeatable):
            url = _url(node, path, query)
            try:
                return await session.request(
                    method,
                    url,
                    headers=await self._signed(method, url, headers, body),
                    data=body or None,
                    allow_redirects=False,
                    middlewares=() if repeatable else (_only_once,),
                )
            except aiohttp.ClientError as error:
                cause = type(error).__name__
                if isinstance(error, _NOT_CONNECTED):
                    self._aside_until[node] = time.monotonic() + _SECONDS_ASIDE
                elif not repeatable:
                    break
        raise _unanswered(cause)

    async def close(self) -> None:
        for client in filter(None, (self._plain, self._certified)):
            await client.close()

    def _in_turn(self, *, repeatable: bool) -> list[URL]:
        """Round robin, with nodes that have just failed last."""
        at, now = next(self._turns), time.monotonic()
        nodes = sorted(
            self._nodes[at:] + self._nodes[:at], key=lambda n: self._aside_until[n] > now
        )
        # A second try on the same node mends a kept-alive connection that it had closed.
        return nodes + nodes[: int(repeatable)]

    async def _signed(self, method: str, url: URL, headers: _Headers, body: object) -> _Headers:
        if self._signer is None or not isinstance(body, bytes):
            return headers
        bare, query = str(url).partition("?")[0], url.raw_query_string
        signature = await asyncio.to_thread(self._signer.headers, method, bare, query, body)
        return [h for h in headers if h[0] not in SIGNATURE_HEADERS] + list(signature.items())


def _url(node: URL, path: str, query: str) -> URL:
    return URL.build(
        scheme=node.scheme,
        authority=node.raw_authority,
        path=node.raw_path.rstrip("/") + path,
        query_string=query,
        encoded=True,
    )


def _decoded(headers: RawHeaders) -> _Headers:
    return [(name.decode(), value.decode(errors="replace")) for name, value in headers]


def _unanswered(cause: str) -> Refusal:
    return Refusal(502, "bad_gateway", f"OpenSearch did not answer the proxy ({cause})")


def _session(tls: ssl.SSLContext) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ssl=tls),
        timeout=aiohttp.ClientTimeout(total=None, sock_connect=CONNECT_SECONDS),
        cookie_jar=aiohttp.DummyCookieJar(),  # One caller's cookies are not another's.
        skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
        auto_decompress=False,
        max_field_size=2**16,
        read_bufsize=2**20,
    )


async def _only_once(request: aiohttp.ClientRequest, send: Any) -> aiohttp.ClientResponse:
    """aiohttp sends a PUT or a DELETE again after these errors, though the first may have acted."""
    try:
        response: aiohttp.ClientResponse = await send(request)
    except _NOT_CONNECTED:
        raise
    except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError) as error:
        raise aiohttp.ClientConnectionError from error
    return response
