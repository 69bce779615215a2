"""What the sync and async clients share: their settings, and a call's passage through the stage."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NotRequired, TypedDict
from urllib.parse import unquote

from opensearchpy import OpenSearch, TransportError

from noisyrank import InputError, Policy
from noisyrank_connectors._config import (
    BY_INDEX,
    CollectionSettings,
    Config,
    RedisSettings,
    StageSettings,
    load_config,
)
from noisyrank_connectors._log import Log, Transport
from noisyrank_connectors._stage import Call, Decision, Exchange, Job, Stage
from noisyrank_connectors._store import Store, parse_address
from noisyrank_connectors._wire import HANDLED_HEADER, Caller, from_headers, read_controls

_CLIENT_OPTIONS = ("ignore", "request_timeout", "timeout")


class RequestControls(TypedDict):
    """The `noisyrank` argument of `search` and `msearch`."""

    policy: NotRequired[str]
    bypass: NotRequired[bool]
    explain: NotRequired[bool]
    unit: NotRequired[str | int]
    arm: NotRequired[str]
    pinned: NotRequired[int]


def make_stage(
    transport: Transport,
    policy: Policy | Mapping[str, Policy] | None = None,
    store: str | Store | None = None,
    collection: str | None = None,
    indices: Sequence[str] = ("*",),
    deadline_ms: float | None = None,
    config: str | Path | None = None,
) -> Stage:
    if config is not None and not (policy or collection or deadline_ms):
        settings = load_config(config)
    elif config is None and policy and store is not None:
        policies = {"default": policy} if isinstance(policy, Policy) else policy
        patterns = (indices,) if isinstance(indices, str) else tuple(indices)
        rule = CollectionSettings(indices=patterns, policy=next(iter(policies)))
        stage = StageSettings() if deadline_ms is None else StageSettings(deadline_ms=deadline_ms)
        settings = Config(
            policies=policies, collections={collection or BY_INDEX: rule}, stage=stage
        )
    else:
        raise InputError("give either policy and store, or config, the path of a TOML file")
    log = Log(settings.log, transport)
    if not isinstance(store, str):
        return Stage(settings, store, log)
    parse_address(store)
    redis = RedisSettings.model_validate({"url": store, "timeout_ms": settings.redis.timeout_ms})
    return Stage(settings.model_copy(update={"redis": redis}), log=log)


class _Recorder:
    """Stands in for a client, so that opensearch-py itself turns arguments into a request."""

    def __init__(self, serializer: Any) -> None:
        self.transport, self.serializer = self, serializer

    def perform_request(self, method: str, url: str, **parts: Any) -> dict[str, Any]:
        return {"method": method, "url": url, **parts}


class ClientCall:
    """One call of `search` or `msearch`, as requests for opensearch-py's transport."""

    def __init__(
        self,
        stage: Stage,
        serializer: Any,
        name: str,
        controls: RequestControls | None,
        arguments: dict[str, Any],
    ) -> None:
        headers = {name.lower(): str(v) for name, v in (arguments.get("headers") or {}).items()}
        caller = Caller(
            from_headers(headers) | dict(controls or {}),
            trusted=bool(controls and controls.get("explain")),
        )
        if read_controls({}, caller) is None:
            raise InputError(
                f"noisyrank={controls!r}: it takes {', '.join(RequestControls.__annotations__)}"
            )
        api: Callable[..., dict[str, Any]] = getattr(OpenSearch, name)
        self._request = request = api(_Recorder(serializer), **arguments)
        given = dict(request["params"])
        self._options = {key: given.pop(key) for key in _CLIENT_OPTIONS if key in given}
        params = {
            key: value.decode() if isinstance(value, bytes) else str(value)
            for key, value in given.items()
        }
        body = b"" if request["body"] is None else serializer.dumps(request["body"])
        path = request["url"].strip("/").split("/")
        indices = tuple(unquote(path[0]).split(",")) if len(path) > 1 else ()
        encoded = body.encode("utf-8", "surrogatepass") if isinstance(body, str) else body
        self.exchange = Exchange(
            stage.config, Call(indices, name == "msearch", params, encoded), caller
        )
        self._stage = stage
        self._reply: Any = None

    def next_request(self) -> dict[str, Any] | None:
        """Arguments for `Transport.perform_request`."""
        if (call := self.exchange.next_request()) is None:
            return None
        claim = {HANDLED_HEADER: "true"} if self.exchange.claims else {}
        headers = {**self._request["headers"], **claim}
        parts = {
            "params": {**call.params, **self._options},
            "headers": headers,
            "body": call.body or None,
        }
        return self._request | parts

    def receive(self, reply: Any) -> None:
        """Take what the transport returned or raised."""
        self._reply = reply
        if isinstance(reply, TransportError):
            self.exchange.receive(
                reply.status_code if isinstance(reply.status_code, int) else 0, None
            )
        elif isinstance(reply, Mapping) and "error" in reply:  # Let through by `ignore=`.
            self.exchange.receive(reply.get("status", 0), None)
        else:
            self.exchange.receive(200, reply if isinstance(reply, Mapping) else None)

    def finish(self, jobs: list[Job], decisions: list[Decision]) -> Any:
        self._stage.record(jobs, decisions)
        return self.exchange.finish(decisions)

    def verbatim(self) -> Any:
        """Hand the last reply on as it came."""
        if isinstance(self._reply, TransportError):
            raise self._reply
        return self._reply
