"""Kept-alive connections for searches, whose requests and replies are held whole.

aiohttp carries everything else. For a search, its own work would be a fifth of the time we add.
"""

import asyncio
import re
import ssl
import time
from typing import NamedTuple, cast

import httptools
from yarl import URL

RawHeaders = list[tuple[bytes, bytes]]

CONNECT_SECONDS = 2
_CONTROL = re.compile(rb"[\r\n\0]")
_IDLE_SECONDS = 15
"""Longer than this, and a firewall may have forgotten the connection."""


class NotConnected(ConnectionError):
    """So the node cannot have seen the request."""


class CutShort(ConnectionError):
    """The reply began, and did not end."""


class Response(NamedTuple):
    status: int
    headers: RawHeaders
    content: bytes


class Connections:
    """To one node."""

    def __init__(self, node: URL, tls: ssl.SSLContext) -> None:
        self._address = node.raw_host or "", node.port or 0
        self._tls = tls if node.scheme == "https" else None
        self._host = (node.host_port_subcomponent or "").encode()
        self._idle: list[tuple[_Connection, float]] = []

    async def request(self, method: str, target: str, headers: RawHeaders, body: bytes) -> Response:
        """Raises a `ConnectionError`. If it is cancelled, it hangs up."""
        lines = [
            b"%b %b HTTP/1.1" % (method.encode(), target.encode("latin-1")),
            b"host: " + self._host,
            b"content-length: %d" % len(body),
            *map(b": ".join, headers),
        ]
        if " " in target or _CONTROL.search(b"".join(lines)):
            raise ValueError("a target or a header would be read as two")
        connection = self._take() or await self._connect()
        try:
            response = await connection.send(b"\r\n".join([*lines, b"", body]))
        except BaseException:
            connection.close()
            raise
        self._idle.append((connection, time.monotonic()))
        return response

    def close(self) -> None:
        while self._idle:
            self._idle.pop()[0].close()

    def _take(self) -> "_Connection | None":
        while self._idle and self._idle[0][1] < time.monotonic() - _IDLE_SECONDS:
            self._idle.pop(0)[0].close()
        while self._idle:
            if (connection := self._idle.pop()[0]).open:
                return connection
        return None

    async def _connect(self) -> "_Connection":
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                return (await loop.create_connection(_Connection, *self._address, ssl=self._tls))[1]
        except OSError as error:
            raise NotConnected from error


class _Connection(asyncio.Protocol):
    """One request at a time. The methods `on_…` are the parser's to call."""

    _transport: asyncio.Transport

    def __init__(self) -> None:
        self._parser = httptools.HttpResponseParser(self)
        self._reply: asyncio.Future[Response] | None = None
        self._status, self._headers, self._parts = 0, RawHeaders(), list[bytes]()

    @property
    def open(self) -> bool:
        return not self._transport.is_closing()

    def send(self, request: bytes) -> asyncio.Future[Response]:
        if not self.open:
            raise ConnectionResetError
        self._transport.write(request)
        self._reply = asyncio.get_running_loop().create_future()
        return self._reply

    def close(self) -> None:
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._end(CutShort())
            self.close()

    def connection_lost(self, error: Exception | None) -> None:
        names = {name.lower() for name, _ in self._headers}
        if not self._status:
            self._end(ConnectionResetError())
        elif error or names & {b"content-length", b"transfer-encoding"}:
            self._end(CutShort())
        else:  # A reply that does not give its length ends with the connection.
            self.on_message_complete()

    def on_message_begin(self) -> None:
        if self._reply is None:  # Nobody asked, and it must not pass for the next caller's.
            self.close()

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self._status:  # Or it is a trailer.
            self._headers.append((name, value))

    def on_headers_complete(self) -> None:
        self._status = self._parser.get_status_code()

    def on_body(self, part: bytes) -> None:
        self._parts.append(part)

    def on_message_complete(self) -> None:
        response = Response(self._status, self._headers, b"".join(self._parts))
        self._status, self._headers, self._parts = 0, [], []
        if response.status >= 200:
            self._end(response)
            if not self._parser.should_keep_alive():
                self.close()

    def _end(self, result: Response | ConnectionError) -> None:
        reply, self._reply = self._reply, None
        if reply and not reply.done():
            reply.set_result(result) if isinstance(result, Response) else reply.set_exception(
                result
            )
