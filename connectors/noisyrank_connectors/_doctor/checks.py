"""Checks a deployment from end to end, and says how to mend what is wrong."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import msgspec
from opensearchpy import OpenSearch, TransportError

from noisyrank import NoisyRankError
from noisyrank_connectors._backfill import Collection
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import BY_INDEX, Config
from noisyrank_connectors._opensearch import WINDOW, connected, nodes_without_plugin, pipelines
from noisyrank_connectors._stage import make_window, relevance
from noisyrank_connectors._store import RedisStore, connect, disconnect, translated_errors
from noisyrank_connectors._wire import Hit, document_keys

_SAMPLE = 500
_MENDS = {
    "service_unavailable": "start `noisyrank serve`, or mend noisyrank.service.url on the nodes",
    "service_refused": "give noisyrank.service.token on the nodes the value of NOISYRANK_TOKEN",
    "window_refused": "raise index.max_result_window, or narrow the policy's window",
    "no_policy": "the service's configuration has no collection for this index",
}


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Literal["ok", "warning", "problem"]
    detail: str


def examine(config: Config) -> Iterator[Finding]:
    yield from _config(config)
    redis = list(_guarded("Redis", _redis(config)))
    yield from redis
    yield from _guarded("OpenSearch", _opensearch(config, with_redis=redis[0].status == "ok"))


def _guarded(subject: str, checks: Iterator[Finding]) -> Iterator[Finding]:
    try:
        yield from checks
    except NoisyRankError as error:
        yield Finding(subject, "problem", str(error))


def _config(config: Config) -> Iterator[Finding]:
    if config.collections:
        yield Finding("config", "ok", f"policies: {', '.join(config.policies)}")
    else:
        yield Finding("config", "problem", "no index is re-ranked: add a [collections.NAME]")
    if config.service.token is None:
        yield Finding("config", "warning", "the pipeline needs a token: set NOISYRANK_TOKEN")


def _redis(config: Config) -> Iterator[Finding]:
    try:
        with translated_errors(), contextlib.ExitStack() as stack:
            client = connect(config.redis.url.get_secret_value(), 5)
            stack.callback(disconnect, client)
            client.ping()
            yield Finding("Redis", "ok", "it answers")
            with contextlib.suppress(StoreError), translated_errors():  # An ACL may forbid INFO.
                policy = client.info("memory").get("maxmemory_policy", "")
                if policy.startswith("allkeys"):
                    advice = f"{policy} can evict probabilities: set maxmemory-policy noeviction"
                    yield Finding("Redis", "warning", advice)
    except StoreError as error:
        raise StoreError(f"{error} Start it, or mend redis.url (NOISYRANK_REDIS_URL)") from None


def _opensearch(config: Config, *, with_redis: bool) -> Iterator[Finding]:
    with connected(config.opensearch, timeout=10) as client:
        yield Finding("OpenSearch", "ok", f"version {client.info()['version']['number']}")
        for name in config.collections if with_redis else ():
            yield from _guarded(f"collection {name}", _collection(config, client, name))
        yield from _guarded("plugin", _plugin(config, client))


def _indices(config: Config, name: str) -> list[str]:
    return [index for index in config.collections[name].indices if index != "_pit"]


def _collection(config: Config, client: OpenSearch, name: str) -> Iterator[Finding]:
    subject, settings = f"collection {name}", config.collections[name]
    url, policy = config.redis.url.get_secret_value(), config.policies[settings.policy]
    if name == BY_INDEX:
        yield Finding(subject, "warning", "collections named after their indices are not sampled")
        return
    with Collection(url, name) as collection:
        live = [entry for entry in collection.info() if entry.state == "live"]
    if not live or live[0].documents is None:
        raise StoreError(f"it is not in Redis: run `noisyrank backfill FILE --collection {name}`")
    hits = _sample(client, _indices(config, name))
    if not (keys := document_keys(hits, settings.key_includes_index)):
        raise StoreError(f"its indices hold no documents: mend collections.{name}.indices")
    with contextlib.closing(RedisStore(url, timeout=5)) as store:
        found = store.lookup(name, keys)
    coverage = make_window(keys, relevance(hits), found, policy).coverage if found else 0
    detail = f"{live[0].documents:,} documents, covering {coverage:.0%} of {len(keys)} sample hits"
    if coverage >= max(policy.min_coverage, 0.5):
        yield Finding(subject, "ok", detail)
    else:
        advice = f"{detail}: backfill the rest, with ids as in _id (such as {keys[0]!r})"
        yield Finding(subject, "problem" if coverage < policy.min_coverage else "warning", advice)


def _sample(client: OpenSearch, indices: list[str]) -> list[Hit]:
    query = {"function_score": {"random_score": {"seed": 1, "field": "_seq_no"}}}
    options = {"index": indices, "ignore_unavailable": True}
    settings = client.indices.get_settings(**options, flat_settings=True).values()
    limits = [int(entry["settings"].get("index.max_result_window", _SAMPLE)) for entry in settings]
    body = {"query": query, "size": min([_SAMPLE, *limits]), "_source": False}
    response = client.search(**options, body=body, params={"search_pipeline": "_none"})
    return msgspec.convert(response["hits"]["hits"], list[Hit])


def _plugin(config: Config, client: OpenSearch) -> Iterator[Finding]:
    if lacking := nodes_without_plugin(client):
        advice = f"not on {', '.join(lacking)}: to use a pipeline, install its zip on every node"
        yield Finding("plugin", "warning", advice)
        return
    yield Finding("plugin", "ok", "on every node")
    ours = {
        name: step[WINDOW]
        for name, definition in pipelines(client).items()
        for step in definition.get("request_processors", [])
        if WINDOW in step
    }
    if not ours:
        yield Finding("pipeline", "warning", "there is none: run `noisyrank pipeline install`")
    for name, settings in ours.items():
        yield _pipeline(config, client, name, settings)


def _pipeline(config: Config, client: OpenSearch, name: str, settings: dict[str, Any]) -> Finding:
    subject, again = f"pipeline {name}", f"run `noisyrank pipeline install {name}` again"
    for collection, entry in config.collections.items():
        policy = config.policies.get(settings.get("policy", entry.policy))
        if policy is None or policy.window_size > int(settings.get("window", 100)):
            return Finding(subject, "problem", f"its policy or window is out of date: {again}")
        try:
            params = {"search_pipeline": name, "ignore_unavailable": "true"}
            response = client.search(index=_indices(config, collection), params=params)
        except TransportError as error:
            return Finding(subject, "problem", f"a search through it fails: {error}")
        report = response.get("ext", {}).get("noisyrank", {})
        if report.get("outcome") == "fallback" or report.get("reason") in _MENDS:
            mend = _MENDS.get(report["reason"], "see the service's log")
            return Finding(subject, "problem", f"searches give {report['reason']}: {mend}")
    return Finding(subject, "ok", "searches through it reach the service")
