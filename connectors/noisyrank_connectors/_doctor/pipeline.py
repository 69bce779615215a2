"""Checks the plugin, and each pipeline that uses it."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from opensearchpy import AuthorizationException, OpenSearch, TransportError

from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.finding import Finding
from noisyrank_connectors._opensearch import (
    default_pipelines,
    meant_for,
    nodes_without_plugin,
    pipelines,
    window_settings,
)
from noisyrank_connectors._wire import HANDLED_HEADER, HEADER, REASON_HEADER, encode

_MENDS = {
    "service_unavailable": "start `noisyrank serve`, or mend noisyrank.service.url on the nodes",
    "service_refused": "put NOISYRANK_TOKEN in each keystore as noisyrank.service.secure_token",
    "service_error": "the node's log has the cause. The service may be older than the plugin",
    "protocol_mismatch": "install the plugin of the service's release on every node",
    "window_refused": "raise index.max_result_window, or narrow the policy's window",
    "no_policy": "the service's configuration has no collection for this index",
}


def examine_plugin(config: Config, client: OpenSearch) -> Iterator[Finding]:
    if lacking := nodes_without_plugin(client):
        advice = f"not on {', '.join(lacking)}: to use a pipeline, install its zip on every node"
        yield Finding("plugin", "warning", advice)
        return
    yield Finding("plugin", "ok", "on every node")
    ours = {name: d for name, d in pipelines(client).items() if window_settings(d) is not None}
    if not ours:
        yield Finding("pipeline", "warning", "there is none: run `noisyrank pipeline install`")
    for name, definition in ours.items():
        yield _searches(config, client, name, window_settings(definition) or {})
        yield from _defaults(client, name, definition)
    if ours and config.experiments and config.collections:
        yield from _headers(config, client, next(iter(ours)))


def _searches(config: Config, client: OpenSearch, name: str, settings: dict[str, Any]) -> Finding:
    subject, again = f"pipeline {name}", f"run `noisyrank pipeline install {name}` again"
    for entry in config.collections.values():
        policy = config.policies.get(named := settings.get("policy", entry.policy))
        if policy is None or policy.window_size > int(settings.get("window", 100)):
            return Finding(subject, "problem", f"its policy or window is out of date: {again}")
        try:
            # Naming the policy keeps this search out of any experiment.
            outcome, reason = _outcome(client, name, entry.searchable, {"policy": named})
        except AuthorizationException:
            raise
        except TransportError as error:
            return Finding(subject, "problem", f"a search through it fails: {error}")
        if outcome == "fallback" or reason in _MENDS:
            repair = _MENDS.get(reason, "see the service's log")
            return Finding(subject, "problem", f"searches give {reason}: {repair}")
    return Finding(subject, "ok", "searches through it reach the service")


def _defaults(client: OpenSearch, name: str, definition: dict[str, Any]) -> Iterator[Finding]:
    for target in meant_for(definition):
        found = default_pipelines(client, [target])
        if without := [index for index, default in found.items() if default != name]:
            yield Finding(
                f"default of {target}",
                # An index that was named itself has lost it by somebody's choice.
                "warning" if without == [target] else "problem",
                f"{without[0]} lacks the default pipeline {name}, as after an alias swap: run "
                f"`noisyrank pipeline install {name} --default-for {target}`, and put "
                "index.search.default_pipeline in the index's template",
            )


def _headers(config: Config, client: OpenSearch, name: str) -> Iterator[Finding]:
    indices = next(iter(config.collections.values())).searchable
    if any(_outcome(client, name, indices, {"bypass": True}, {HANDLED_HEADER: "true"})):
        yield Finding(
            "headers",
            "warning",
            "this cluster drops X-NoisyRank-Unit before a pipeline sees it: give the unit in "
            "ext.noisyrank.unit, or in X-Opaque-Id as noisyrank-unit=…",
        )


def _outcome(
    client: OpenSearch,
    pipeline: str,
    indices: list[str],
    controls: dict[str, Any],
    headers: dict[str, str] | None = None,
) -> tuple[str, str]:
    """What the pipeline says of a search, read from its headers in case the body is silent."""
    params = {"search_pipeline": pipeline, "ignore_unavailable": "true"}
    body = encode({"ext": {"noisyrank": controls}})
    path = f"/{quote(','.join(indices) or '_all', safe=',*')}/_search"
    connection = client.transport.get_connection()
    _, replied, _ = connection.perform_request("POST", path, params, body, headers=headers)
    return replied.get(HEADER, ""), replied.get(REASON_HEADER, "")
