"""The search pipeline that runs our plugin's two processors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch.connection import OpenSearchError

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

WINDOW, RERANK = "noisyrank_window", "noisyrank_rerank"
_MADE_FOR = "The default of "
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
    existing = pipelines(client).get(name, {})
    still = (n for n in meant_for(existing) if name in default_pipelines(client, [n]).values())
    definition = _with_ours(existing, config, policy, [*still, *default_for])
    client.search_pipeline.put(id=name, body=definition)
    for index in default_for:
        client.indices.put_settings(index=index, body={_DEFAULT: name})
    return definition


def window_settings(definition: dict[str, Any]) -> dict[str, Any] | None:
    """Those of our request processor, if the pipeline has it."""
    return next((s[WINDOW] for s in definition.get("request_processors", []) if WINDOW in s), None)


def meant_for(definition: dict[str, Any]) -> list[str]:
    """The names that it was made the default of. An alias may since have moved to another index."""
    note = str((window_settings(definition) or {}).get("description", ""))
    return note.removeprefix(_MADE_FOR).split(", ") if note.startswith(_MADE_FOR) else []


def default_pipelines(client: "OpenSearch", names: Sequence[str]) -> dict[str, str]:
    """Of each index that the names stand for."""
    found = client.indices.get_settings(
        index=list(names), flat_settings=True, ignore_unavailable=True
    )
    return {index: entry["settings"].get(_DEFAULT, "_none") for index, entry in found.items()}


def _with_ours(
    existing: dict[str, Any], config: Config, policy: str | None, default_for: Sequence[str]
) -> dict[str, Any]:
    """Ours come first and last, so that the page they remember and cut is the client's.

    Only a closing `truncate_hits` stays behind ours, as it is meant for the page.
    """
    named = [policy] if policy else [entry.policy for entry in config.collections.values()]
    defaults = [config.policy(name) for name in named] or [config.policy(None)]
    # A request may choose any policy, unless the pipeline is made for one.
    widest = max(each.window_size for each in (defaults if policy else config.policies.values()))
    window: dict[str, Any] = {"window": widest} | ({"policy": policy} if policy else {})
    rerank = {"fail_closed": all(each.fail_closed for each in defaults)}
    if default_for:
        window["description"] = _MADE_FOR + ", ".join(dict.fromkeys(default_for))
    if not config.service.outcome_in_body:
        rerank["outcome_in_body"] = False
    before = [step for step in existing.get("request_processors", []) if WINDOW not in step]
    after = [step for step in existing.get("response_processors", []) if RERANK not in step]
    at = len(after) - bool(after and "target_size" in after[-1].get("truncate_hits", {}))
    return existing | {
        "request_processors": [{WINDOW: window}, *before],
        "response_processors": [*after[:at], {RERANK: rerank}, *after[at:]],
    }


def _check_default(client: "OpenSearch", index: str, name: str) -> None:
    for concrete, other in default_pipelines(client, [index]).items():
        if other not in (name, "_none"):
            raise OpenSearchError(
                f"{concrete} has the default pipeline {other}, and a search runs only one: "
                f"add noisyrank to it with `noisyrank pipeline install {other}`"
            )
