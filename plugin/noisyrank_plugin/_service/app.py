"""The ASGI application that each worker runs."""

import asyncio
import contextlib
import gc
import logging
import time

from starlette.requests import ClientDisconnect, Request
from starlette.types import Message, Receive, Scope, Send

from noisyrank_connectors._wire import HEADER, REASON_HEADER, Fault
from noisyrank_plugin._service import routes
from noisyrank_plugin._service.proxy import ProxyRequest
from noisyrank_plugin._service.replies import HttpError
from noisyrank_plugin._service.run_folder import RunFolder
from noisyrank_plugin._service.runtime import Runtime, Worker

logger = logging.getLogger("noisyrank")

_OUTCOME, _REASON = HEADER.lower().encode(), REASON_HEADER.lower().encode()
_OVERLOADED = Fault.OVERLOADED.encode()


class App:
    _worker: Worker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._run_lifespan(receive, send)
            return
        worker, began, head = self._worker, time.monotonic(), dict[str, object]()

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = {name.lower(): value for name, value in message["headers"]}
                outcome = headers.get(_OUTCOME)
                if self._should_disconnect(headers.get(_REASON, b"")):
                    message["headers"] = [*message["headers"], (b"connection", b"close")]
                head.update(status=message["status"], outcome=outcome and outcome.decode())
            await send(message)

        runtime = worker.runtime
        runtime.requests += 1
        try:
            with contextlib.suppress(ClientDisconnect):
                await self._answer(runtime, Request(scope, receive), sending)
        finally:
            runtime.requests -= 1
        if runtime.config.service.access_log:
            # The query string is left out, because it holds what people search for.
            milliseconds = round(1000 * (time.monotonic() - began), 2)
            fields = {"method": scope["method"], "path": scope["path"], **head, "ms": milliseconds}
            logger.info("request", extra={"fields": fields})

    def _should_disconnect(self, reasons: bytes) -> bool:
        limiter = self._worker.runtime.stage.limiter
        return (_OVERLOADED in reasons and limiter.should_disconnect()) or self._worker.draining

    async def _answer(self, runtime: Runtime, request: Request, send: Send) -> None:
        try:
            if runtime.config.service.proxy and not request.scope["path"].startswith(routes.PREFIX):
                await ProxyRequest(runtime, request).answer(send)
                return
            response = await routes.answer(self._worker, request)
        except HttpError as refusal:
            response = refusal.response()
        await response(request.scope, request.receive, send)

    async def _run_lifespan(self, receive: Receive, send: Send) -> None:
        await receive()
        self._worker = Worker(RunFolder.from_environment())
        watching = asyncio.create_task(self._worker.watch())
        gc.freeze()  # A full collection would otherwise walk every imported module, mid-search.
        await send({"type": "lifespan.startup.complete"})
        await receive()
        watching.cancel()
        await self._worker.close()
        await send({"type": "lifespan.shutdown.complete"})
