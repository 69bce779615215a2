"""The checks, in order: the configuration, Redis, and then all that needs OpenSearch."""

import contextlib
from collections.abc import Iterator

from opensearchpy import OpenSearch

from noisyrank._policy import ignored_settings
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.collection import examine_by_name, examine_collection
from noisyrank_connectors._doctor.finding import Finding, guarded
from noisyrank_connectors._doctor.pipeline import examine_plugin
from noisyrank_connectors._doctor.register import examine_register
from noisyrank_connectors._doctor.sources import examine_sources
from noisyrank_connectors._doctor.timing import time_policies
from noisyrank_connectors._log import Log, Transport
from noisyrank_connectors._opensearch import connected, is_elasticsearch
from noisyrank_connectors._store import connect, disconnect, translated_errors


def examine(config: Config) -> Iterator[Finding]:
    yield from _config(config)
    yield from time_policies(config)
    redis = list(guarded("Redis", _redis(config)))
    yield from redis
    with_redis = redis[0].status == "ok"
    by_name = [name for name, each in config.collections.items() if not each.indices]
    for name in by_name if with_redis else ():
        yield from guarded(f"collection {name}", examine_by_name(config, name))
    has_only_those = bool(by_name) and len(by_name) == len(config.collections)
    if config.experiments or config.log.sample or config.opensearch.is_given or not has_only_those:
        yield from guarded("OpenSearch", _opensearch(config, with_redis=with_redis))


def _config(config: Config) -> Iterator[Finding]:
    if config.collections:
        yield Finding("config", "ok", f"policies: {', '.join(config.policies)}")
    else:
        yield Finding("config", "problem", "no index is re-ranked: add a [collections.NAME]")
    for name, policy in config.policies.items():
        yield from (Finding(f"policy {name}", "warning", note) for note in ignored_settings(policy))
    yield from _outside_experiments(config)
    if config.service.token is None:
        yield Finding("config", "warning", "the pipeline needs a token: set NOISYRANK_TOKEN")
    if config.service.proxy and config.opensearch.lent:
        yield Finding("identity", "warning", config.opensearch.lent)
    elif config.service.proxy and config.opensearch.aws_region:
        detail = "the proxy signs for no caller, so each needs a login. See `lend_aws_identity`"
        yield Finding("identity", "ok", detail)
    elif config.service.proxy and config.opensearch.client_certificate:
        yield Finding("identity", "ok", "the proxy's certificate is for TLS, and is lent to nobody")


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
        if serverless := config.opensearch.aws_service == "aoss":
            client.cat.indices()  # It has no version, nodes or plugins to show.
            yield Finding("OpenSearch", "ok", "Serverless answers")
        elif elastic := is_elasticsearch(client):
            yield from guarded("OpenSearch", _elasticsearch_version(client))
        else:
            yield from guarded("OpenSearch", _version(client))
        if with_redis:
            yield from guarded("register", examine_register(config, client))
        indexed = [name for name, each in config.collections.items() if each.indices]
        for name in indexed if with_redis else ():
            yield from guarded(f"collection {name}", examine_collection(config, client, name))
            yield from guarded(f"sources of {name}", examine_sources(config, client, name))
        if config.experiments or config.log.sample:
            yield _log(config, client.transport.perform_request)
        if not (serverless or elastic):
            yield from guarded("plugin", examine_plugin(config, client))


def _version(client: OpenSearch) -> Iterator[Finding]:
    yield Finding("OpenSearch", "ok", f"version {client.info()['version']['number']}")


def _elasticsearch_version(client: OpenSearch) -> Iterator[Finding]:
    [node] = client.nodes.info(node_id="_local", filter_path="nodes.*.version")["nodes"].values()
    detail = f"this is Elasticsearch {node['version']}, where the proxy is the door to use"
    yield Finding("OpenSearch", "ok", detail)


def _log(config: Config, transport: Transport) -> Finding:
    if cause := Log(config.log, transport).dry_run():
        return Finding(
            "log",
            "problem",
            f"{cause}: see the role noisyrank_service, from `noisyrank deploy-files`",
        )
    return Finding("log", "ok", "its indices can be written")


def _outside_experiments(config: Config) -> Iterator[Finding]:
    for name, experiment in config.experiments.items():
        who = "everybody gets" if experiment.shadow else "those outside it, or with no unit, get"
        for collection in filter(experiment.covers, config.collections):
            policy = config.collections[collection].policy
            order = f"the policy {policy}" if experiment.keeps(policy) else "OpenSearch's order"
            detail = f"in {collection}, {who} {order}. Its `outside` can change that"
            yield Finding(f"experiment {name}", "ok", detail)
