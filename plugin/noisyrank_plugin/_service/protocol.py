"""uvicorn's fast HTTP protocol, mended for offers to switch protocols and for stalled clients.

It relies on uvicorn's internals, so `pyproject.toml` bounds uvicorn to the tested versions.
"""

from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from noisyrank_plugin._service.stalls import StallWatcher


class Protocol(HttpToolsProtocol):
    """Java's HttpClient and `curl --http2` send `Upgrade: h2c` along with a body. The parser takes
    what follows such a head for the new protocol, and the body is lost. We never switch, so the
    head is parsed again without the offer."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.parser = _Parser(self, self.parser)  # type: ignore[assignment]
        self._stall: StallWatcher | None = None

    def pause_writing(self) -> None:
        super().pause_writing()
        self._stall = self._stall or StallWatcher(self.transport)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._stop_watching()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_watching()

    def _stop_watching(self) -> None:
        if self._stall:
            self._stall.stop()
        self._stall = None

    def on_headers_complete(self) -> None:
        if not self.offers_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.offers_upgrade():
            super().on_message_complete()

    def offers_upgrade(self) -> bool:
        return self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT"

    def head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        start = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)
        lines = (b"%b: %b" % header for header in self.headers if header[0] != b"upgrade")
        return b"\r\n".join([start, *lines, b"", b""])


class _Parser:
    def __init__(self, protocol: Protocol, parser: httptools.HttpRequestParser) -> None:
        self._protocol = protocol
        self._use(parser)

    def _use(self, parser: httptools.HttpRequestParser) -> None:
        self._parser = parser
        self.get_method, self.get_http_version = parser.get_method, parser.get_http_version
        self.should_upgrade, self.should_keep_alive = (
            parser.should_upgrade,
            parser.should_keep_alive,
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parser, name)

    def feed_data(self, data: bytes) -> None:
        while True:
            try:
                return self._parser.feed_data(data)
            except httptools.HttpParserUpgrade as stop:
                if not self._protocol.offers_upgrade():
                    raise
                data = self._protocol.head_without_upgrade() + data[stop.args[0] :]
                self._use(httptools.HttpRequestParser(self._protocol))
