"""The proxy: searches go through the stage, and everything else streams past it."""

import asyncio
import time
import zlib
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import aiohttp
import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Send

from noisyrank_connectors._base import FairnessUnavailable
from noisyrank_connectors._stage import FAILED_CLOSED, Call, Exchange
from noisyrank_connectors._wire import (
    HANDLED_HEADER,
    HEADER,
    Caller,
    Fault,
    Outcome,
    Skip,
    encode,
    from_headers,
)
from noisyrank_plugin._service.bodies import read_body
from noisyrank_plugin._service.disconnects import Departure
from noisyrank_plugin._service.replies import Refusal, outcome_headers
from noisyrank_plugin._service.runtime import Runtime
from noisyrank_plugin._service.search_request import Route, SearchRequest, search_route
from noisyrank_plugin._service.tokens import TOKEN_HEADER, holds
from noisyrank_plugin._service.upstream import RawHeaders, end_to_end

_T = TypeVar("_T")
_TOKEN, _HANDLED = TOKEN_HEADER.lower().encode(), HANDLED_HEADER.lower().encode()
_OF_THE_BODY = (b"content-length", b"content-encoding")
_SMALL = 2**16
"""A body up to this size is held whole, and handled on the event loop."""
_MAX_SIGNED_BYTES = 100 * 2**20  # OpenSearch's own default limit.


class Proxied:
    """One request on its way through the proxy."""

    def __init__(self, runtime: Runtime, request: Request) -> None:
        self._runtime, self._request = runtime, request
        self._path = request.scope["raw_path"].decode("latin-1")
        self._query = request.scope["query_string"].decode("latin-1")
        self._departure = Departure(request.receive)

    async def answer(self, send: Send) -> None:
        request = self._request
        if not self._path.startswith("/"):
            raise Refusal(400, "bad_request", "the request's target must be a path")
        route = search_route(request.method, self._path)
        async with self._departure:
            if route is None or HANDLED_HEADER in request.headers:
                await self._stream(send)
            else:
                await (await self._search(route))(request.scope, request.receive, send)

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
        async with await upstream.send(
            request.method, self._path, self._query, sent, body
        ) as reply:
            headers = end_to_end(reply.raw_headers)
            if self._path.startswith("/_search/scroll") and request.method != "DELETE":
                headers += _raw(outcome_headers([Outcome.because(Skip.SCROLL)]))
            await send({"type": "http.response.start", "status": reply.status, "headers": headers})
            more = True
            while more:
                part = await reply.content.readany()
                more = not reply.content.at_eof()
                await send({"type": "http.response.body", "body": part, "more_body": more})

    async def _search(self, route: Route) -> Response:
        runtime, headers = self._runtime, self._request.headers
        body = await self._whole_body(runtime.config.service.max_body_bytes)
        controls = {
            k: v.encode("latin-1").decode(errors="replace")
            for k, v in from_headers(headers).items()
        }
        caller = Caller(controls, trusted=holds(headers, runtime.config.service.admin_token))

        def plan() -> tuple[SearchRequest, Exchange]:
            search = SearchRequest(route, self._query, headers, body, runtime.config.service)
            fault = Fault.OVERLOADED if runtime.stage.overloaded else None
            return search, Exchange(runtime.config, search.call, caller, fault)

        # A few compressed bytes can stand for a thousand times as many.
        size = len(body) * (1000 if "content-encoding" in headers else 1)
        search, exchange = await _aside_if(size > 16 * _SMALL, plan)
        while call := exchange.next_request():
            status, theirs, content = await self._ask(search, call, claim=exchange.claims)
            exchange.receive(status, content)
        if not exchange.verbatim:
            status, content = 200, await self._finish(exchange, pretty=search.pretty)
        if status == 200 and not _has_outcome(theirs):
            theirs += _raw(outcome_headers(exchange.outcomes))
        return await self._respond(status, theirs, content)

    async def _ask(
        self, search: SearchRequest, call: Call, *, claim: bool
    ) -> tuple[int, RawHeaders, bytes]:
        request, began = self._request, time.monotonic()
        ours = (_TOKEN, b"accept-encoding", b"content-type", *_OF_THE_BODY)
        headers = end_to_end(request.headers.raw, *ours)
        headers += [(b"content-type", search.content_type.encode())] if search.content_type else []
        headers += [(_HANDLED, b"true")] if claim else []
        # Load balancers may drop the body of a GET, and we may have just given it one.
        method = "POST" if call.body else request.method
        reply = await self._runtime.upstream.send(
            method, self._path, search.query(call.params), headers, call.body, repeatable=True
        )
        try:
            content = await reply.read()
        except aiohttp.ClientError:
            raise Refusal(502, "bad_gateway", "OpenSearch's reply was cut short") from None
        self._runtime.metrics.time("opensearch", time.monotonic() - began)
        return reply.status, end_to_end(reply.raw_headers, *_OF_THE_BODY), content

    async def _finish(self, exchange: Exchange, *, pretty: bool) -> bytes:
        jobs = exchange.jobs()
        decisions = await self._runtime.stage.decide_async(jobs)
        self._runtime.stage.record(jobs, decisions)
        self._runtime.metrics.count("proxy", decisions)
        try:
            content = encode(exchange.finish(decisions))
        except FairnessUnavailable as error:
            headers = outcome_headers(exchange.outcomes)
            raise Refusal(FAILED_CLOSED, "unavailable", str(error), headers) from None
        return msgspec.json.format(content) + b"\n" if pretty else content

    async def _respond(self, status: int, headers: RawHeaders, content: bytes) -> Response:
        offered = self._request.headers.get("accept-encoding", "").replace(" ", "").split(",")
        if "gzip" in offered and len(content) > 1024:
            plain = content
            content = await _aside_if(len(plain) > _SMALL, lambda: zlib.compress(plain, 1, 31))
            headers = [*headers, (b"content-encoding", b"gzip")]
        response = Response(content, status)
        response.raw_headers += headers
        return response

    async def _whole_body(self, limit: int) -> bytes:
        body = await read_body(self._request, limit)
        self._departure.watch()
        return body

    async def _streamed_body(self) -> AsyncIterator[bytes]:
        async for part in self._request.stream():
            yield part
        self._departure.watch()


async def _aside_if(slow: bool, work: Callable[[], _T]) -> _T:
    return await asyncio.to_thread(work) if slow else work()


def _raw(headers: dict[str, str]) -> RawHeaders:
    return [(name.encode(), value.encode()) for name, value in headers.items()]


def _has_outcome(headers: RawHeaders) -> bool:
    return any(name == HEADER.lower().encode() for name, _ in headers)
