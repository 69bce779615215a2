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
from noisyrank_plugin._service.replies import Refusal
from noisyrank_plugin._service.signing import SIGNATURE_HEADERS, Signer

_HOP_BY_HOP = frozenset(
    b"connection expect host keep-alive proxy-authenticate proxy-authorization proxy-connection "
    b"te trailer transfer-encoding upgrade".split()
)
_CONNECT_SECONDS = 2
_SECONDS_ASIDE = 5
_NOT_CONNECTED = (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError)

RawHeaders = list[tuple[bytes, bytes]]
_Headers = list[tuple[str, str]]


def end_to_end(headers: Iterable[tuple[bytes, bytes]], *dropped: bytes) -> RawHeaders:
    """The headers that a proxy passes on, less `dropped`."""
    lowered = [(name.lower(), value) for name, value in headers]
    named = b",".join(value for name, value in lowered if name == b"connection")
    gone = _HOP_BY_HOP.union(dropped, named.lower().replace(b" ", b"").split(b","))
    return [header for header in lowered if header[0] not in gone]


class Upstream:
    def __init__(self, settings: OpenSearchSettings) -> None:
        self.settings = settings
        self._nodes = [URL(url) for url in settings.urls]
        self._turns = itertools.cycle(range(len(self._nodes)))
        self._aside_until = dict.fromkeys(self._nodes, 0.0)
        region = settings.aws_region
        self._signer = Signer(region, settings.aws_service) if region else None
        self._plain = _session(tls_context(settings, certificate=settings.lend_certificate))
        guarded = settings.client_certificate and not settings.lend_certificate
        self._certified = _session(tls_context(settings)) if guarded else None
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
        text = [(name.decode(), value.decode(errors="replace")) for name, value in headers]
        certified = self._certified is not None and await self._certificate.needed_for(text)
        session = (certified and self._certified) or self._plain
        return await self._request(session, method, path, query, text, body, repeatable=repeatable)

    async def _who_am_i(self, certified: bool, headers: _Headers) -> aiohttp.ClientResponse:
        session = (certified and self._certified) or self._plain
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
        nodes = self._in_turn()
        # A second try on the same node mends a kept-alive connection that it had closed.
        for node in nodes + nodes[: int(repeatable)]:
            url = URL.build(
                scheme=node.scheme,
                authority=node.raw_authority,
                path=node.raw_path.rstrip("/") + path,
                query_string=query,
                encoded=True,
            )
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
        raise Refusal(502, "bad_gateway", f"OpenSearch did not answer the proxy ({cause})")

    async def close(self) -> None:
        for session in filter(None, (self._plain, self._certified)):
            await session.close()

    def _in_turn(self) -> list[URL]:
        """Round robin, with nodes that have just failed last."""
        at, now = next(self._turns), time.monotonic()
        return sorted(self._nodes[at:] + self._nodes[:at], key=lambda n: self._aside_until[n] > now)

    async def _signed(self, method: str, url: URL, headers: _Headers, body: object) -> _Headers:
        if self._signer is None or not isinstance(body, bytes):
            return headers
        bare, query = str(url).partition("?")[0], url.raw_query_string
        signature = await asyncio.to_thread(self._signer.headers, method, bare, query, body)
        return [h for h in headers if h[0] not in SIGNATURE_HEADERS] + list(signature.items())


def _session(tls: ssl.SSLContext) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ssl=tls),
        timeout=aiohttp.ClientTimeout(total=None, sock_connect=_CONNECT_SECONDS),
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
