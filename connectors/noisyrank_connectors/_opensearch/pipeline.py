"""The search pipeline that runs our plugin's two processors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch.connection import OpenSearchError

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

WINDOW, RERANK = "noisyrank_window", "noisyrank_rerank"
_DEFAULT = "index.search.default_pipeline"


def nodes_without_plugin(client: "OpenSearch") -> list[str]:
    nodes = client.nodes.info(metric="plugins")["nodes"].values()
    return [n["name"] for n in nodes if not any(p["name"] == "noisyrank" for p in n["plugins"])]


def pipelines(client: "OpenSearch") -> dict[str, dict[str, Any]]:
    return dict(client.search_pipeline.get(ignore=404))


def install_pipeline(
    client: "OpenSearch", config: Config, name: str, policy: str | None, default_for: Sequence[str]
) -> dict[str, Any]:
    """Create the pipeline, or add our processors to it, and return its definition."""
    if lacking := nodes_without_plugin(client):
        raise OpenSearchError(
            f"the noisyrank plugin is not on {', '.join(lacking)}: install its zip on every node"
        )
    for index in default_for:
        _check_default(client, index, name)
    definition = _with_ours(pipelines(client).get(name, {}), config, policy)
    client.search_pipeline.put(id=name, body=definition)
    for index in default_for:
        client.indices.put_settings(index=index, body={_DEFAULT: name})
    return definition


def _with_ours(existing: dict[str, Any], config: Config, policy: str | None) -> dict[str, Any]:
    """Ours come first and last, so that the page they remember and cut is the client's."""
    named = [policy] if policy else [entry.policy for entry in config.collections.values()]
    defaults = [config.policy(name) for name in named] or [config.policy(None)]
    # A request may choose any policy, unless the pipeline is made for one.
    widest = max(each.window_size for each in (defaults if policy else config.policies.values()))
    window = {"window": widest} | ({"policy": policy} if policy else {})
    rerank = {"fail_closed": all(each.fail_closed for each in defaults)}
    before = [step for step in existing.get("request_processors", []) if WINDOW not in step]
    after = [step for step in existing.get("response_processors", []) if RERANK not in step]
    return existing | {
        "request_processors": [{WINDOW: window}, *before],
        "response_processors": [*after, {RERANK: rerank}],
    }


def _check_default(client: "OpenSearch", index: str, name: str) -> None:
    for concrete, entry in client.indices.get_settings(index=index, flat_settings=True).items():
        if (other := entry["settings"].get(_DEFAULT, name)) not in (name, "_none"):
            raise OpenSearchError(
                f"{concrete} has the default pipeline {other}, and a search runs only one: "
                f"add noisyrank to it with `noisyrank pipeline install {other}`"
            )
