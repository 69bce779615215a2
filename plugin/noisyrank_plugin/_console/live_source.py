"""Searches of a real OpenSearch and Redis, sent as the proxy would send them."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import opensearchpy

from noisyrank import InputError, Policy
from noisyrank_analysis._evaluation import Query, Replay, search_body
from noisyrank_analysis._samples import TrueLabels
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch import connected
from noisyrank_connectors._stage import Decision, Exchange, find_collection
from noisyrank_connectors._store import Lookup, RedisStore
from noisyrank_connectors._wire import Caller, HttpRequest, Reply, claim, encode, search_endpoint
from noisyrank_plugin._console.recording import Comparison, RecordingStage, ShownHit

_POLICY = "console"


@dataclass(frozen=True)
class LiveSource:
    config: Config
    index: str
    fields: Sequence[str]
    labels: TrueLabels | None

    @property
    def title(self) -> str:
        return f"the index {self.index}"

    @property
    def population(self) -> str:
        return "all the documents in the collection"

    @property
    def suggestions(self) -> list[str]:
        return []

    def search(self, text: str, policy: Policy, turn: int) -> Comparison:
        body = self._body(text, policy)
        policies = {**self.config.policies, _POLICY: policy}
        config = self.config.model_copy(update={"policies": policies, "experiments": {}})
        with contextlib.ExitStack() as stack:
            client = stack.enter_context(connected(config.opensearch))
            store = RedisStore(config.redis.url.get_secret_value(), timeout=3)
            stack.callback(store.close)
            stage = stack.enter_context(contextlib.closing(RecordingStage(config, store, turn)))
            before, _ = self._page(client, stage, body, {"bypass": True})
            after, decision = self._page(client, stage, body, {"policy": _POLICY, "explain": True})
            return Comparison(before, after, decision, stage.job, stage.found)

    def nobody(self) -> Lookup | None:
        name, _ = find_collection(self.config, tuple(self.index.split(",")))
        store = RedisStore(self.config.redis.url.get_secret_value(), timeout=3)
        with contextlib.closing(store), contextlib.suppress(StoreError):
            return store.lookup(name, []) if name else None
        return None

    def texts(self) -> list[str]:
        raise InputError("list some queries, one on each line")

    @contextlib.contextmanager
    def querying(self, policy: Policy) -> Iterator[Callable[[str], Query]]:
        with Replay(self.config, self.index, self.fields, policy, self.labels).connected() as run:

            def query(text: str) -> Query:
                self._body(text, policy)  # A mistyped body must not be matched as a text.
                if (found := run(text)) is None:
                    raise InputError(f"“{text[:200]}” has no hits that could be re-ranked")
                return found

            yield query

    def _body(self, text: str, policy: Policy) -> bytes:
        if not text.startswith("{"):
            return encode(search_body(text, self.fields) | {"size": policy.top_n})
        try:
            body = json.loads(text)
        except (ValueError, RecursionError) as error:
            line, column = getattr(error, "lineno", 1), getattr(error, "colno", 1)
            raise InputError(
                f"the body is not valid JSON, at line {line}, column {column}"
            ) from None
        if isinstance(ext := body.get("ext"), dict):
            ext.pop("ubi", None)  # OpenSearch's UBI plugin would log the search.
        return json.dumps(body).encode()

    def _page(
        self,
        client: opensearchpy.OpenSearch,
        stage: RecordingStage,
        body: bytes,
        controls: dict[str, Any],
    ) -> tuple[list[ShownHit], Decision]:
        path = f"/{quote(self.index, safe=',*')}/_search"
        if search_endpoint("POST", path) is None:
            raise InputError(f"{self.index} cannot be searched: name another with --index")
        exchange = Exchange(stage, HttpRequest(path, {}, body), Caller(controls, trusted=True))
        replies: list[Reply] = []

        def send(step: HttpRequest) -> Reply:
            replies.append(_send(client, step))
            return replies[-1]

        answer = exchange.run(send)
        if answer.response is None or answer.status != 200:
            reply = (
                Reply(answer.status, encode(answer.response)) if answer.response else replies[-1]
            )
            raise InputError(f"OpenSearch refused the search ({reply.status}): {_cause(reply)}")
        hits = json.loads(encode(answer.response)).get("hits", {}).get("hits", [])
        return list(map(_shown, hits)), answer.decisions[0]


def _send(client: opensearchpy.OpenSearch, step: HttpRequest) -> Reply:
    """Always claimed, so that our own pipeline neither ranks it nor logs it."""
    try:
        answer = client.transport.perform_request(
            "POST", step.path, dict(step.params), step.body or None, headers=claim({})
        )
    except opensearchpy.TransportError as error:
        if not isinstance(error.status_code, int) or error.status_code in (401, 403):
            raise
        return Reply(error.status_code, json.dumps(error.info).encode())
    return Reply(200, json.dumps(answer).encode())


def _cause(reply: Reply) -> str:
    with contextlib.suppress(ValueError, LookupError, TypeError):
        return str(json.loads(reply.content)["error"]["root_cause"][0]["reason"])[:500]
    return "it gave no reason"


def _shown(hit: dict[str, Any]) -> ShownHit:
    fields = dict(_flat(hit.get("_source", {}))) | hit.get("fields", {})
    return ShownHit(hit.get("_index"), hit.get("_id"), hit.get("_score"), fields)


def _flat(source: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in source.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
