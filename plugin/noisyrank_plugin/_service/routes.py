"""The service's own routes, under `/_noisyrank/`."""

import functools
import time
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from typing import Any, TypeVar, cast

import msgspec
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.requests import Request
from starlette.responses import Response

from noisyrank_connectors._config import ServiceSettings
from noisyrank_connectors._log import Event, Events
from noisyrank_connectors._stage import FAILED_CLOSED, Decision, RerankRequest, fail_closed_error
from noisyrank_connectors._wire import REASONS, Fault, Outcome, plain_json_error
from noisyrank_plugin._service.bodies import check_nesting, header_values, inflate, read_body
from noisyrank_plugin._service.freshness import FreshnessCollector
from noisyrank_plugin._service.metrics import exposition
from noisyrank_plugin._service.openapi import describe
from noisyrank_plugin._service.pipeline import PROTOCOL, Call, Counts, Replay
from noisyrank_plugin._service.replies import HttpError, json_response, outcome_headers
from noisyrank_plugin._service.runtime import Worker
from noisyrank_plugin._service.tokens import holds

PREFIX = "/_noisyrank/"
_PLUGIN = f"plugin/{PROTOCOL}"
_VERSION = version("noisyrank")
_decoder: Callable[[Any], Any] = functools.cache(msgspec.json.Decoder)
_T = TypeVar("_T")


async def rerank(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    asked = await _authorised_body(runtime.config.service, request, RerankRequest)
    admin = holds(request.headers, runtime.config.service.admin_token)
    began, job = time.monotonic(), asked.job(runtime.config, trusted=admin)
    [decision] = await runtime.stage.decide_async([job])
    if job.plan.tracking and await request.is_disconnected():
        # The caller has given up on us, and has served the engine's order.
        decision = Decision.because(job.plan, Fault.TIMEOUT)
    decision = decision.served()
    runtime.stage.record(asked.served_page(job, decision, time.monotonic() - began))
    runtime.metrics.count("endpoint", [decision])
    headers = outcome_headers([decision.outcome])
    if decision.refused:
        return json_response(fail_closed_error(decision), FAILED_CLOSED, headers)
    return json_response(asked.response(job, decision), headers=headers)


async def step(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    call = await _authorised_body(runtime.config.service, request, Call)
    try:
        replay = Replay(runtime.stage, call)
        answer = await replay.next_step()
    except Exception as error:  # Its message might quote the query.
        runtime.stage.faults.record_error(Fault.INTERNAL_ERROR, error)
        raise HttpError(500, "internal_error", "the service's log has the place") from None
    served = replay.to_log
    # A plugin that has given up on this call will tell us what it served instead.
    if served and served.decision.plan.tracking and not await request.is_disconnected():
        runtime.stage.record(served)
    decisions = [replay.to_count] if replay.to_count else []
    runtime.metrics.count("endpoint", decisions)
    return json_response(answer, headers=outcome_headers(each.outcome for each in decisions))


async def counts(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    reported = await _authorised_body(runtime.config.service, request, Counts)
    runtime.metrics.count_routes("endpoint", dict(reported.routes))
    runtime.metrics.count_plugin_fallbacks(dict(reported.fallbacks))
    for report, searches in reported.unasked:
        if report.reason in REASONS and report.policy in ("", *runtime.config.policies):
            outcome = Outcome.because(REASONS[report.reason])
            runtime.metrics.count_unasked(report.policy, outcome, searches)
    return json_response({})


async def events(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    posted: Event | list[Event]
    posted = await _authorised_body(runtime.config.service, request, cast(Any, Events))
    listed, log = [posted] if isinstance(posted, Event) else posted, runtime.stage.log
    accepted = sum(log.event(event) for event in listed) if log else 0
    return json_response({"accepted": accepted, "dropped": len(listed) - accepted}, 202)


async def _authorised_body(settings: ServiceSettings, request: Request, kind: type[_T]) -> _T:
    headers = header_values(request)
    tokens = settings.token, settings.previous_token, settings.admin_token
    if not any(holds(headers, token) for token in tokens):
        reason = "send service.token (NOISYRANK_TOKEN) as `Authorization: Bearer …`"
        raise HttpError(401, "unauthorized", reason, {"WWW-Authenticate": "Bearer"})
    body = await read_body(request, headers, settings.max_body_bytes)
    body = inflate(body, headers.get("content-encoding", ""), settings)
    if kind is not Call:  # OpenSearch has parsed that one, and its hits make the check slow.
        check_nesting(body)
    try:
        return cast(_T, _decoder(kind).decode(body))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise HttpError(400, "bad_request", plain_json_error(error)) from None
    except RecursionError:
        raise HttpError(400, "limit", "the body is nested too deeply") from None


async def live(worker: Worker, request: Request) -> Response:
    return json_response({"status": "live", "version": _VERSION})


async def ready(worker: Worker, request: Request) -> Response:
    """Readiness ignores Redis. Searches succeed without it, and all replicas would fail at once."""
    state = {
        "status": "draining" if worker.draining else "ready",
        "config": "stale" if worker.stale else "current",
    }
    return json_response(state, 503 if worker.draining else 200)


async def metrics(worker: Worker, request: Request) -> Response:
    runtime = worker.runtime
    admin = holds(request.headers, runtime.config.service.admin_token)
    text = await exposition(FreshnessCollector(runtime.config), admin=admin)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def openapi(worker: Worker, request: Request) -> Response:
    return json_response(describe())


_ROUTES: dict[str, tuple[str, Callable[[Worker, Request], Awaitable[Response]]]] = {
    "v1/rerank": ("POST", rerank),
    "v1/events": ("POST", events),
    f"{_PLUGIN}/step": ("POST", step),
    f"{_PLUGIN}/counts": ("POST", counts),
    "live": ("GET", live),
    "ready": ("GET", ready),
    "metrics": ("GET", metrics),
    "openapi.json": ("GET", openapi),
}


async def answer(worker: Worker, request: Request) -> Response:
    name = request.scope["path"].removeprefix(PREFIX)
    if name.startswith("plugin/") and not name.startswith(f"{_PLUGIN}/"):
        reason = f"install the plugin of release {_VERSION}, which has protocol {PROTOCOL}"
        raise HttpError(409, "protocol_mismatch", reason)
    if name not in _ROUTES:
        raise HttpError(404, "not_found", f"under {PREFIX} the routes are {', '.join(_ROUTES)}")
    method, handler = _ROUTES[name]
    if request.method.replace("HEAD", "GET") != method:
        raise HttpError(405, "method_not_allowed", f"{name} takes {method}", {"Allow": method})
    return await handler(worker, request)
