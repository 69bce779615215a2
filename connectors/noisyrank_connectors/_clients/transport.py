"""A search's passage through the stage, as calls of opensearch-py's transport."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, NotRequired, Self, TypedDict
from urllib.parse import parse_qsl

from opensearchpy import TransportError

from noisyrank import InputError
from noisyrank_connectors._base import FairnessUnavailable
from noisyrank_connectors._stage import FAILED_CLOSED, Answer, Exchange, Stage
from noisyrank_connectors._wire import (
    HANDLED_HEADER,
    Caller,
    HttpRequest,
    Reply,
    Skip,
    claim,
    from_headers,
    identity,
    read_controls,
    search_endpoint,
)

_CLIENT_OPTIONS = ("ignore", "request_timeout", "timeout")
_CONTROLS = "noisyrank"


class RequestControls(TypedDict):
    """The `noisyrank` argument of `search` and `msearch`."""

    policy: NotRequired[str]
    bypass: NotRequired[bool]
    explain: NotRequired[bool]
    unit: NotRequired[str | int]
    arm: NotRequired[str]
    pinned: NotRequired[int]
    hold: NotRequired[Sequence[str | int]]
    targets: NotRequired[Mapping[str, Mapping[str, float]]]


def with_controls(controls: RequestControls | None, arguments: dict[str, Any]) -> dict[str, Any]:
    """An API method's arguments, with the controls where they will reach the transport."""
    if not controls:
        return arguments
    return arguments | {"params": {**(arguments.get("params") or {}), _CONTROLS: controls}}


def as_request(
    method: str, url: str, params: Any, body: Any, more: tuple[Any, ...], named: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of `perform_request`, all by name."""
    rest = dict(zip(("timeout", "ignore", "headers"), more, strict=False))
    return (
        {"method": method, "url": url, "params": params, "body": body, "headers": None}
        | rest
        | named
    )


class TransportExchange:
    """Runs an exchange over the transport's own `perform_request`."""

    def __init__(self, stage: Stage, body: bytes, request: dict[str, Any]) -> None:
        self._request = request
        self._headers = {n.lower(): str(v) for n, v in (request["headers"] or {}).items()}
        path, _, query = request["url"].partition("?")
        given = dict(parse_qsl(query, True), **(request["params"] or {}))
        controls = dict(given.pop(_CONTROLS, None) or {})
        overrides = from_headers(self._headers) | controls
        caller = Caller(overrides, bool(controls.get("explain")), identity(self._headers))
        if read_controls({}, caller) is None:
            names = ", ".join(RequestControls.__annotations__)
            raise InputError(f"noisyrank={controls!r}: it takes {names}")
        self._options = {key: given.pop(key) for key in _CLIENT_OPTIONS if key in given}
        params = {k: v.decode() if isinstance(v, bytes) else str(v) for k, v in given.items()}
        unread = Skip.UNREADABLE_REQUEST if "source" in params else None
        self._exchange = Exchange(stage, HttpRequest(path, params, body, skip=unread), caller)
        self._reply: Any = None

    @classmethod
    def of(cls, stage: Stage, serializer: Any, request: dict[str, Any]) -> Self | None:
        """None for a request that is no search, or that another door has taken."""
        endpoint = search_endpoint(request["method"], request["url"].partition("?")[0])
        if endpoint is None or HANDLED_HEADER.lower() in map(str.lower, request["headers"] or ()):
            return None
        body = b"" if request["body"] is None else serializer.dumps(request["body"])
        encoded = body.encode("utf-8", "surrogatepass") if isinstance(body, str) else body
        return cls(stage, encoded, request)

    def run(self, perform: Callable[..., Any]) -> Any:
        def send(step: HttpRequest) -> Reply:
            try:
                return self._received(perform(**self._arguments(step)))
            except TransportError as error:
                return self._received(error)

        return self._result(self._exchange.run(send))

    async def run_async(self, perform: Callable[..., Awaitable[Any]]) -> Any:
        async def send(step: HttpRequest) -> Reply:
            try:
                return self._received(await perform(**self._arguments(step)))
            except TransportError as error:
                return self._received(error)

        return self._result(await self._exchange.run_async(send))

    def _arguments(self, step: HttpRequest) -> dict[str, Any]:
        return self._request | {
            "method": "POST" if step.body else self._request["method"],
            "url": step.path,
            "params": {**step.params, **self._options},
            "headers": self._headers | (claim(self._headers) if step.claim else {}),
            "body": step.body or None,
        }

    def _received(self, result: Any) -> Reply:
        self._reply = result
        if isinstance(result, TransportError):
            status = result.status_code if isinstance(result.status_code, int) else 0
            details = result.args[2] if len(result.args) > 2 else None
            return Reply(status, details if isinstance(details, Mapping) else None)
        if isinstance(result, Mapping) and "error" in result:  # Let through by `ignore=`.
            return Reply(result.get("status", 0), result)
        return Reply(200, result if isinstance(result, Mapping) else None)

    def _result(self, answer: Answer) -> Any:
        status, response = answer.status, answer.response
        if response is None:
            if isinstance(self._reply, TransportError):
                raise self._reply
            return self._reply
        if status == FAILED_CLOSED:
            raise FairnessUnavailable(response["error"]["reason"])
        ignored = self._options.get("ignore") or self._request.get("ignore") or ()
        if status != 200 and status not in ([ignored] if isinstance(ignored, int) else ignored):
            raise TransportError(status, response["error"]["type"], response)
        return response
