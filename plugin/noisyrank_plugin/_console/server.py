"""Serves the page on loopback, to whoever has the token. It needs no extra to be installed."""

import base64
import hashlib
import json
import secrets
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs

import msgspec

from noisyrank import InputError, NoisyRankError
from noisyrank_connectors._wire import plain_json_error
from noisyrank_plugin._console.views import SearchForm, Views

_HOST, _MAX_BODY = "127.0.0.1", 2**20
_SCRIPTS = ("policy_form.js", "parts.js", "page.js")


class Console(ThreadingHTTPServer):
    def __init__(self, views: Views, port: int) -> None:
        try:
            super().__init__((_HOST, port), _Handler)
        except OSError as error:
            raise InputError(f"port {port}: {error.strerror}. Give another --port") from None
        self.token = secrets.token_urlsafe(32)
        self.link = f"http://{_HOST}:{self.server_port}/?token={self.token}"
        self.hosts = {f"{name}:{self.server_port}" for name in (_HOST, "localhost")}
        self.page, self.content_policy = _page()
        self.routes: dict[str, Callable[[SearchForm], dict[str, Any]]] = {
            f"/{view.__name__}": view
            for view in (views.start, views.toml, views.search, views.scorecard, views.progress)
        }

    def handle_error(self, request: object, client_address: object) -> None:
        """Log only the error's type, because its message might quote a probability."""
        if not isinstance(error := sys.exception(), OSError):
            print(f"error: a request failed with {type(error).__name__}", file=sys.stderr)


def _page() -> tuple[bytes, str]:
    """One document, and a content policy that lets only its own script and style run."""
    folder = files("noisyrank_plugin._console")
    page, rules = (folder / "page.html").read_text("utf-8"), []
    scripts = ((folder / name).read_text("utf-8") for name in _SCRIPTS)
    style = (folder / "page.css").read_text("utf-8")
    for tag, text in (("style", style), ("script", "\n".join(['"use strict";', *scripts]))):
        page = page.replace(f"<{tag}></{tag}>", f"<{tag}>{text}</{tag}>")
        digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        rules.append(f"{tag}-src 'sha256-{digest}'")
    closed = [
        f"{what} 'none'" for what in ("default-src", "base-uri", "form-action", "frame-ancestors")
    ]
    return page.encode(), "; ".join([*closed, *rules, "connect-src 'self'", "img-src data:"])


class _Handler(BaseHTTPRequestHandler):
    server: Console
    timeout = 30

    def do_GET(self) -> None:
        if self._admitted():
            if self.path.partition("?")[0] == "/":
                self._send(HTTPStatus.OK, self.server.page, "text/html")
            else:
                self._fail(HTTPStatus.NOT_FOUND, "there is no such page")

    def do_POST(self) -> None:
        if not self._admitted():
            return
        length = self.headers.get("Content-Length", "0")
        if (view := self.server.routes.get(self.path.partition("?")[0])) is None:
            self._fail(HTTPStatus.NOT_FOUND, "there is no such route")
        elif not (length.isdecimal() and len(length) < 9 and int(length) <= _MAX_BODY):
            self._fail(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the limit for a request is 1 MiB")
        else:
            try:
                answer = view(msgspec.json.decode(self.rfile.read(int(length)), type=SearchForm))
            except msgspec.DecodeError as error:
                self._fail(HTTPStatus.BAD_REQUEST, plain_json_error(error))
            except NoisyRankError as error:
                self._fail(HTTPStatus.BAD_REQUEST, str(error))
            else:
                self._send(HTTPStatus.OK, json.dumps(answer).encode(), "application/json")

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, because a request's URL holds the token."""

    def _admitted(self) -> bool:
        """Checking the host stops another site from pointing its own name at us."""
        [token, *_] = parse_qs(self.path.partition("?")[2]).get("token", [""])
        if self.headers.get("Host", "").lower() not in self.server.hosts:
            self._fail(HTTPStatus.FORBIDDEN, f"the console answers only at {_HOST}")
        elif not secrets.compare_digest(token.encode(), self.server.token.encode()):
            self._fail(HTTPStatus.FORBIDDEN, "open the link that `noisyrank console` printed")
        else:
            return True
        return False

    def _fail(self, status: HTTPStatus, message: str) -> None:
        self._send(status, json.dumps({"error": message}).encode(), "application/json")

    def _send(self, status: HTTPStatus, body: bytes, kind: str) -> None:
        self.send_response(status)
        headers = {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": self.server.content_policy,
            "Cache-Control": "no-store",
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
        }
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)
