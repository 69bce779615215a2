"""The service's own routes, under `/_noisyrank/`."""

import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

import msgspec
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.requests import Request
from starlette.responses import Response

from noisyrank_connectors._config import ServiceSettings
from noisyrank_connectors._log import Event, Events
from noisyrank_connectors._stage import (
    FAILED_CLOSED,
    CountsRequest,
    Decision,
    Errand,
    Question,
    instructions,
    ordering,
    refusal,
)
from noisyrank_connectors._wire import Fault
from noisyrank_plugin._service.bodies import check_nesting, header_values, inflate, read_body
from noisyrank_plugin._service.metrics import exposition
from noisyrank_plugin._service.openapi import describe
from noisyrank_plugin._service.replies import Refusal, json_response, outcome_headers
from noisyrank_plugin._service.runtime import Worker
from noisyrank_plugin._service.tokens import holds

PREFIX = "/_noisyrank/"
_QUESTION = msgspec.json.Decoder(Question)
_ERRAND = msgspec.json.Decoder(Errand)
_COUNTS = msgspec.json.Decoder(CountsRequest)
_EVENTS: "msgspec.json.Decoder[Event | list[Event]]" = msgspec.json.Decoder(Events)
_T = TypeVar("_T")


async def rerank(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    question = await _authorised_body(runtime.config.service, request, _QUESTION)
    admin = holds(request.headers, runtime.config.service.admin_token)
    began, job = time.monotonic(), question.job(runtime.config, trusted=admin)
    [decision] = await runtime.stage.decide_async([job])
    if job.plan.tracking and await request.is_disconnected():
        # The caller has given up on us, and has served the engine's order.
        decision = Decision.because(job.plan, Fault.TIMEOUT)
    decision = decision.served()
    runtime.stage.record(question.served(job, decision, time.monotonic() - began))
    runtime.metrics.count("endpoint", [decision])
    headers = outcome_headers([decision.outcome])
    if decision.refused:
        return json_response(refusal(decision), FAILED_CLOSED, headers)
    return json_response(question.answer(decision), headers=headers)


async def plan(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    errand = await _authorised_body(runtime.config.service, request, _ERRAND)
    stage = runtime.stage
    planned = errand.plan(runtime.config).invited(stage.invite)
    if errand.shed:
        runtime.metrics.shed(planned.policy_name, errand.shed)
    orders = instructions(runtime.config, planned, shedding=stage.shedding, pause=stage.pause)
    if planned.reason is None:
        return json_response(orders)
    decision = Decision.because(planned, planned.reason)
    runtime.metrics.count("endpoint", [decision.served()])
    return json_response(orders, headers=outcome_headers([decision.outcome]))


async def rank(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    job = (await _authorised_body(runtime.config.service, request, _ERRAND)).job(runtime.config)
    [decision] = await runtime.stage.decide_async([job])
    runtime.metrics.count("endpoint", [decision.served()])
    return json_response(ordering(job, decision))


async def served(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    errand = await _authorised_body(runtime.config.service, request, _ERRAND)
    runtime.stage.record(errand.served(runtime.config))
    return json_response({})


async def counts(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    reported = await _authorised_body(runtime.config.service, request, _COUNTS)
    runtime.metrics.count_routes("endpoint", reported.routes)
    runtime.metrics.count_plugin_fallbacks(reported.fallbacks)
    return json_response({})


async def events(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    posted = await _authorised_body(runtime.config.service, request, _EVENTS)
    listed, log = [posted] if isinstance(posted, Event) else posted, runtime.stage.log
    accepted = sum(log.event(event) for event in listed) if log else 0
    return json_response({"accepted": accepted, "dropped": len(listed) - accepted}, 202)


async def _authorised_body(
    settings: ServiceSettings, request: Request, decoder: "msgspec.json.Decoder[_T]"
) -> _T:
    headers = header_values(request)
    tokens = settings.token, settings.previous_token, settings.admin_token
    if not any(holds(headers, token) for token in tokens):
        reason = "send service.token (NOISYRANK_TOKEN) as `Authorization: Bearer …`"
        raise Refusal(401, "unauthorized", reason, {"WWW-Authenticate": "Bearer"})
    body = await read_body(request, headers, settings.max_body_bytes)
    body = inflate(body, headers.get("content-encoding", ""), settings)
    check_nesting(body)
    try:
        return decoder.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Refusal(400, "bad_request", str(error)) from None


async def live(worker: Worker, request: Request) -> Response:
    return json_response({"status": "live"})


async def ready(worker: Worker, request: Request) -> Response:
    """Redis has no say: searches succeed without it, and every replica would leave at once."""
    state = {
        "status": "draining" if worker.draining else "ready",
        "config": "stale" if worker.stale else "current",
    }
    return json_response(state, 503 if worker.draining else 200)


async def metrics(worker: Worker, request: Request) -> Response:
    admin = holds(request.headers, worker.runtime.config.service.admin_token)
    return Response(await exposition(admin=admin), media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def openapi(worker: Worker, request: Request) -> Response:
    return json_response(describe())


_ROUTES: dict[str, tuple[str, Callable[[Worker, Request], Awaitable[Response]]]] = {
    "v1/rerank": ("POST", rerank),
    "v1/events": ("POST", events),
    "plugin/plan": ("POST", plan),
    "plugin/rank": ("POST", rank),
    "plugin/served": ("POST", served),
    "plugin/counts": ("POST", counts),
    "live": ("GET", live),
    "ready": ("GET", ready),
    "metrics": ("GET", metrics),
    "openapi.json": ("GET", openapi),
}


async def answer(worker: Worker, request: Request) -> Response:
    name = request.scope["path"].removeprefix(PREFIX)
    if name not in _ROUTES:
        raise Refusal(404, "not_found", f"under {PREFIX} the routes are {', '.join(_ROUTES)}")
    method, handler = _ROUTES[name]
    if request.method.replace("HEAD", "GET") != method:
        raise Refusal(405, "method_not_allowed", f"{name} takes {method}", {"Allow": method})
    return await handler(worker, request)
