"""The search pipeline that runs our plugin's two processors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._config import Config

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

WINDOW, RERANK = "noisyrank_window", "noisyrank_rerank"
_KINDS = ("request_processors", "response_processors")
_MADE_FOR = "The default of "
_ALREADY = "Already the default of "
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
    still = [n for n in meant_for(existing) if name in default_pipelines(client, [n]).values()]
    # A default that was there before we asked for it is the user's, and must outlive us.
    before = _using(client, name, default_for).difference(_using(client, name, still))
    theirs = sorted({*_noted(existing, RERANK, _ALREADY), *before})
    definition = _with_ours(existing, config, policy, [*still, *default_for], theirs)
    client.search_pipeline.put(id=name, body=definition)
    for index in default_for:
        client.indices.put_settings(index=index, body={_DEFAULT: name})
    return definition


def remove_pipeline(client: "OpenSearch", name: str) -> list[str]:
    """Take our processors out of a pipeline. Returns the indices whose default it no longer is.

    The pipeline stays, even empty, since any client or index template that names it would fail.
    """
    defined = pipelines(client)
    if name not in defined:
        known = ", ".join(n for n, each in defined.items() if window_settings(each) is not None)
        raise OpenSearchError(
            f"there is no pipeline {name} (those with noisyrank: {known or 'none'})"
        )
    definition = defined[name]
    ours = _using(client, name, meant_for(definition))
    cleared = sorted(ours.difference(_noted(definition, RERANK, _ALREADY)))
    # The defaults go first: the pipeline holds the only record of them, so a retry needs it.
    for index in cleared:
        client.indices.put_settings(index=index, body={_DEFAULT: None})
    client.search_pipeline.put(id=name, body=_without_ours(definition))
    return cleared


def window_settings(definition: dict[str, Any]) -> dict[str, Any] | None:
    """Those of our request processor, if the pipeline has it."""
    return next((s[WINDOW] for s in definition.get("request_processors", []) if WINDOW in s), None)


def meant_for(definition: dict[str, Any]) -> list[str]:
    """The names that it was made the default of. An alias may since have moved to another index."""
    return _noted(definition, WINDOW, _MADE_FOR)


def default_pipelines(client: "OpenSearch", names: Sequence[str]) -> dict[str, str]:
    """Of each index that the names stand for."""
    found = client.indices.get_settings(
        index=list(names), flat_settings=True, ignore_unavailable=True
    )
    return {index: entry["settings"].get(_DEFAULT, "_none") for index, entry in found.items()}


def _using(client: "OpenSearch", pipeline: str, names: Sequence[str]) -> set[str]:
    """Those of the indices that the names stand for whose default is this pipeline."""
    defaults = default_pipelines(client, names) if names else {}
    return {index for index, default in defaults.items() if default == pipeline}


def _noted(definition: dict[str, Any], processor: str, heading: str) -> list[str]:
    """The names that one of our processors lists in its description."""
    steps = (step for kind in _KINDS for step in definition.get(kind, []))
    note = next((str(s[processor].get("description")) for s in steps if processor in s), "")
    return note.removeprefix(heading).split(", ") if note.startswith(heading) else []


def _without_ours(definition: dict[str, Any]) -> dict[str, Any]:
    return definition | {
        kind: [step for step in definition.get(kind, []) if not {WINDOW, RERANK} & step.keys()]
        for kind in _KINDS
    }


def _with_ours(
    existing: dict[str, Any],
    config: Config,
    policy: str | None,
    default_for: Sequence[str],
    already_default: Sequence[str],
) -> dict[str, Any]:
    """Ours come first and last, so that the page they remember and cut is the client's.

    Only a closing `truncate_hits` stays behind ours, as it is meant for the page.
    """
    named = [policy] if policy else [entry.policy for entry in config.collections.values()]
    defaults = [config.policy(name) for name in named] or [config.policy(None)]
    # A request may choose any policy, unless the pipeline is made for one.
    widest = max(each.window_size for each in (defaults if policy else config.policies.values()))
    window: dict[str, Any] = {"window": widest} | ({"policy": policy} if policy else {})
    rerank: dict[str, Any] = {"fail_closed": all(each.fail_closed for each in defaults)}
    if default_for:
        window["description"] = _MADE_FOR + ", ".join(dict.fromkeys(default_for))
    if already_default:
        rerank["description"] = _ALREADY + ", ".join(already_default)
    if not config.service.outcome_in_body:
        rerank["outcome_in_body"] = False
    before, after = (_without_ours(existing)[kind] for kind in _KINDS)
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
