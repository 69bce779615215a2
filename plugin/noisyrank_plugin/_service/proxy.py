"""The proxy: searches go through the stage, and everything else streams past it."""

import asyncio
import math
import re
import time
import zlib
from collections import Counter
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Send

from noisyrank_connectors._stage import FAILED_CLOSED, Decision, Exchange
from noisyrank_connectors._wire import (
    HANDLED_HEADER,
    HEADER,
    OPAQUE_ID,
    Caller,
    Endpoint,
    HttpRequest,
    Outcome,
    Reply,
    SearchRoute,
    Skip,
    claim,
    encode,
    from_headers,
    identity,
    search_endpoint,
)
from noisyrank_plugin._service.bodies import header_values, read_body
from noisyrank_plugin._service.disconnects import DisconnectWatcher
from noisyrank_plugin._service.incoming_search import IncomingSearch
from noisyrank_plugin._service.replies import (
    HttpError,
    decision_headers,
    json_response,
    outcome_headers,
)
from noisyrank_plugin._service.runtime import Runtime
from noisyrank_plugin._service.tokens import TOKEN_HEADER, holds
from noisyrank_plugin._service.upstream import RawHeaders, UpstreamReply, end_to_end

_T = TypeVar("_T")
_TOKEN, _OPAQUE_ID = TOKEN_HEADER.lower().encode(), OPAQUE_ID.encode()
_OF_THE_BODY = (b"content-length", b"content-encoding")
_SMALL = 2**16
"""A body up to this size is held whole, and handled on the event loop."""
_READ_BY_POST = re.compile(r"(/[^/_][^/]*|/_all)?/_(m?search(/template)?|count|mget|field_caps)/*")
_MAX_SIGNED_BYTES = 100 * 2**20  # OpenSearch's own default limit.
_MOST_HELD = 2**20
"""A larger reply to a search that we leave alone is streamed, with its outcome in the headers."""
_GZIPPED = b"content-encoding", b"gzip"


class _TooLargeToHold(Exception):
    def __init__(self, reply: UpstreamReply, headers: RawHeaders) -> None:
        self.reply, self.headers = reply, headers


class ProxyRequest:
    """One request on its way through the proxy."""

    def __init__(self, runtime: Runtime, request: Request) -> None:
        self._runtime, self._request = runtime, request
        self._path = request.scope["raw_path"].decode("latin-1")
        self._query = request.scope["query_string"].decode("latin-1")
        self._headers = header_values(request)
        self._disconnects = DisconnectWatcher(request.receive)

    async def answer(self, send: Send) -> None:
        request = self._request
        if not self._path.startswith("/"):
            raise HttpError(400, "bad_request", "the request's target must be a path")
        endpoint = search_endpoint(request.method, self._path)
        async with self._disconnects:
            if endpoint is None or HANDLED_HEADER.lower() in self._headers:
                await self._stream(send)
            else:
                await self._answer_search(endpoint, send)

    async def _answer_search(self, endpoint: Endpoint, send: Send) -> None:
        try:
            response = await self._search(endpoint)
        except _TooLargeToHold as large:
            if self._accepts_gzip:
                await _relay(
                    large.reply, [*large.headers, _GZIPPED], send, zlib.compressobj(1, wbits=31)
                )
            else:
                await _relay(large.reply, large.headers, send)
        else:
            await response(self._request.scope, self._request.receive, send)

    @property
    def _accepts_gzip(self) -> bool:
        return "gzip" in self._headers.get("accept-encoding", "").replace(" ", "").split(",")

    async def _stream(self, send: Send) -> None:
        request, upstream = self._request, self._runtime.upstream
        chunked = "transfer-encoding" in request.headers
        if upstream.signs or not (
            chunked or int(request.headers.get("content-length", 0)) > _SMALL
        ):
            body: bytes | AsyncIterator[bytes] = await self._whole_body(_MAX_SIGNED_BYTES)
        else:
            body = self._streamed_body()
        sent = end_to_end(request.headers.raw, _TOKEN)
        repeatable = isinstance(body, bytes) and _only_reads(request.method, self._path)
        target = f"{self._path}?{self._query}"
        answer = await upstream.send(request.method, target, sent, body, repeatable=repeatable)
        headers = end_to_end(answer.response.raw_headers)
        if self._path.startswith("/_search/scroll") and request.method != "DELETE":
            headers += _raw(outcome_headers([Outcome.because(Skip.SCROLL)]))
        await _relay(answer, headers, send)

    async def _search(self, endpoint: Endpoint) -> Response:
        runtime, headers = self._runtime, self._headers
        body = await self._whole_body(runtime.config.service.max_body_bytes)
        controls = {
            k: v.encode("latin-1").decode(errors="replace")
            for k, v in from_headers(headers).items()
        }
        service = runtime.config.service
        caller = Caller(controls, holds(headers, service.admin_token), identity(headers))

        reply, theirs = Reply(0, b""), RawHeaders()

        def begin() -> tuple[IncomingSearch, Exchange]:
            search = IncomingSearch(self._path, endpoint, self._query, headers, body, service)
            exchange = Exchange(
                runtime.stage, search.request, caller, in_body=service.outcome_in_body
            )
            return search, exchange

        async def send(step: HttpRequest) -> Reply:
            nonlocal reply, theirs
            skipped = exchange.left_alone
            answer, theirs = await self._ask(search, step, _MOST_HELD if skipped else math.inf)
            if answer.content is None:
                self._count(skipped, [SearchRoute.ORIGINAL] * len(skipped))
                ours = [] if _has_outcome(theirs) else _raw(decision_headers(skipped))
                raise _TooLargeToHold(answer, theirs + ours)
            reply = Reply(answer.response.status, answer.content)
            return reply

        # A few compressed bytes can stand for a thousand times as many.
        size = len(body) * (1000 if "content-encoding" in headers else 1)
        search, exchange = await _on_thread_if(size > 16 * _SMALL, begin)
        ended = await exchange.run_async(send)
        self._count(ended.decisions, ended.routes)
        status, content = reply
        if ended.response is not None:
            status, content = ended.status, encode(ended.response)
            content = msgspec.json.format(content) + b"\n" if search.pretty else content
        if status == FAILED_CLOSED and ended.response is not None:
            return json_response(ended.response, status, decision_headers(ended.decisions))
        if status == 200 and not _has_outcome(theirs):
            theirs += _raw(decision_headers(ended.decisions))
        return await self._respond(status, theirs, content)

    def _count(self, decisions: list[Decision], routes: list[SearchRoute]) -> None:
        self._runtime.metrics.count("proxy", decisions)
        self._runtime.metrics.count_routes("proxy", Counter(routes))

    async def _ask(
        self, search: IncomingSearch, step: HttpRequest, hold: float
    ) -> tuple[UpstreamReply, RawHeaders]:
        request, began = self._request, time.monotonic()
        opaque = [header for header in request.headers.raw if header[0] == _OPAQUE_ID][:1]
        ours = (_TOKEN, _OPAQUE_ID, b"accept-encoding", b"content-type", *_OF_THE_BODY)
        headers = end_to_end(request.headers.raw, *ours)
        headers += [(b"content-type", search.content_type.encode())] if search.content_type else []
        headers += _raw(claim(self._headers)) if step.claim else opaque
        # Load balancers may drop the body of a GET, and we may have just given it one.
        method = "POST" if step.body else request.method
        target, upstream = f"{step.path}?{search.query(step.params)}", self._runtime.upstream
        reply = await upstream.send(method, target, headers, step.body, repeatable=True, hold=hold)
        self._runtime.metrics.time("opensearch", time.monotonic() - began)
        theirs = end_to_end(reply.response.raw_headers, _OPAQUE_ID, *_OF_THE_BODY)
        return reply, theirs + opaque

    async def _respond(self, status: int, headers: RawHeaders, content: bytes) -> Response:
        if self._accepts_gzip and len(content) > 1024:
            plain = content
            content = await _on_thread_if(len(plain) > _SMALL, lambda: zlib.compress(plain, 1, 31))
            headers = [*headers, _GZIPPED]
        response = Response(content, status)
        response.raw_headers += headers
        return response

    async def _whole_body(self, limit: int) -> bytes:
        body = await read_body(self._request, self._headers, limit)
        self._disconnects.watch()
        return body

    async def _streamed_body(self) -> AsyncIterator[bytes]:
        async for part in self._request.stream():
            yield part
        self._disconnects.watch()


async def _relay(
    answer: UpstreamReply, headers: RawHeaders, send: Send, packer: "zlib._Compress | None" = None
) -> None:
    """Pass a reply on as it arrives, and no faster than the client reads it."""
    async with answer.response as reply:
        await send({"type": "http.response.start", "status": reply.status, "headers": headers})
        unsent, more = answer.beginning, True
        while more:
            part, unsent = unsent or await reply.content.readany(), b""
            more = not reply.content.at_eof()
            if packer:
                part = packer.compress(part) + (b"" if more else packer.flush())
            await send({"type": "http.response.body", "body": part, "more_body": more})


def _only_reads(method: str, path: str) -> bool:
    """Whether a request is safe to repeat. A scroll is not, because every GET advances it."""
    if method == "POST":
        return bool(_READ_BY_POST.fullmatch(path))
    return method in ("GET", "HEAD") and not path.startswith("/_search/scroll")


async def _on_thread_if(slow: bool, work: Callable[[], _T]) -> _T:
    return await asyncio.to_thread(work) if slow else work()


def _raw(headers: dict[str, str]) -> RawHeaders:
    return [(name.encode(), value.encode("latin-1")) for name, value in headers.items()]


def _has_outcome(headers: RawHeaders) -> bool:
    return any(name == HEADER.lower().encode() for name, _ in headers)
