"""What the log says of a search."""

import itertools
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from noisyrank import Policy, metrics
from noisyrank._problem import has_own_shares
from noisyrank_connectors._log import VERSION, now, query_text
from noisyrank_connectors._stage.planning import Plan, Ubi, as_text
from noisyrank_connectors._stage.ranking import (
    Basis,
    ServedPage,
    Trial,
    capped_values,
    held_places,
    policy_id,
    relevance,
)
from noisyrank_connectors._wire import encode

_MAX_QUERY_BYTES = _MAX_SETTINGS_BYTES = 2**14
_MOST_WINDOW_HITS = 1000


def search_record(served: ServedPage) -> dict[str, Any]:
    """What was served: ids, and never their probabilities."""
    decision, hits = served.decision, served.hits
    plan, tracking = decision.plan, decision.plan.tracking
    assert tracking
    ours: dict[str, Any] = {
        "version": VERSION,
        "collection": plan.collection,
        "policy": plan.policy_name,
        "from": str(plan.page.start if served.start is None else served.start),
        "ms": f"{1000 * served.seconds:.2f}",
        **decision.outcome.fields(),
        "turn": "" if decision.turn is None else str(decision.turn),
        "pinned": str(plan.pinned or ""),
        "own_targets": plan.targets,
        **tracking.fields(),
    }
    if plan.policy:
        ours |= _policy(plan.policy, decision.basis)
    if plan.key_includes_index:
        ours["hit_indices"] = [hit.index or "" for hit in hits]
    if plan.person_field:
        ours["hit_people"] = [plan.key(hit) for hit in hits if hit.id]
    if decision.shadowed:
        ours["shadow_keys"] = list(map(plan.key, served.shadow or hits))
        ours["shadow_outcome"] = decision.shadowed.outcome.name
    if plan.trial and decision.basis and decision.basis.trial:
        ours |= _trial(plan.trial, decision.basis.trial, served)
    if tracking.sample_rate or served.window:
        ours |= _original(served)
    if tracking.sample_rate or (plan.policy and _follows_window(plan.policy)):
        ours |= _window(served)
    ubi = tracking.ubi or Ubi()
    text = as_text(ubi.user_query)
    if tracking.sample_rate:
        ours |= {"sampled": "true", "sample_rate": str(tracking.sample_rate)}
        text = text or tracking.text or query_text(tracking.query)
    theirs = ubi.query_attributes or {}
    return {
        "timestamp": now(),
        "query_id": tracking.query_id,
        "client_id": as_text(ubi.client_id) or tracking.unit,
        "application": as_text(ubi.application) or None,
        "user_query": text,
        "query": tracking.query[:_MAX_QUERY_BYTES].decode(errors="replace"),
        "query_response_id": str(uuid.uuid4()),
        "query_response_hit_ids": [hit.id for hit in hits if hit.id],
        "query_attributes": {
            key: value for key, value in theirs.items() if not key.startswith("noisyrank_")
        }
        | {f"noisyrank_{key}": value for key, value in ours.items() if value},
    }


def _follows_window(policy: Policy) -> bool:
    return policy.shares == "candidates" and has_own_shares(policy)


def _policy(policy: Policy, basis: Basis | None) -> dict[str, Any]:
    """The plugin logs by a call of its own, and the policy may have been reloaded before it."""
    basis = basis or Basis(policy_id(policy))
    settings = policy.model_dump_json(exclude={"prices": {"out_of_reach"}})
    is_kept = basis.policy_id == policy_id(policy) and len(settings.encode()) <= _MAX_SETTINGS_BYTES
    return {
        "policy_id": basis.policy_id,
        "settings": settings if is_kept else "",
        "generation": str(basis.generation or ""),
        "targets": " ".join(map(repr, basis.targets or ())),
        "match_keys": basis.matches,
    }


def _trial(plan: Plan, trial: Trial, served: ServedPage) -> dict[str, Any]:
    """The page that a policy in shadow would have given, in place of the launched policy's."""
    assert plan.policy
    hits = [served.window[at] for at in trial.page if at < len(served.window)]
    tried = _policy(plan.policy, trial.basis)
    return {
        "shadow_keys": list(map(plan.key, [*hits, *served.hits[len(hits) :]])),
        "shadow_outcome": trial.outcome,
        "shadow_settings": tried["settings"],
        "shadow_targets": tried["targets"],
    } | ({"match_keys": tried["match_keys"]} if tried["match_keys"] else {})


def _original(served: ServedPage) -> dict[str, Any]:
    """The page that OpenSearch would have given, and for a first page the relevance kept."""
    plan, window = served.decision.plan, served.window
    start, size = plan.page.start, len(served.hits)
    page = [*window[start : start + size]]
    fields: dict[str, Any] = {
        "original_keys": list(map(plan.key, [*page, *served.hits[len(page) :]]))
    }
    places = {(hit.index, hit.id): at for at, hit in reversed(list(enumerate(window)))}
    was = [places.get((hit.index, hit.id), at) for at, hit in enumerate(served.hits, start)]
    if plan.person_field:
        fields["hit_places"] = " ".join(map(str, was))
    if window and size and plan.policy and not (start or served.start):
        order = [at for at in dict.fromkeys(was[: plan.policy.top_n]) if at < len(window)]
        fields["ndcg"] = f"{metrics.ndcg(relevance(window), order, len(order)):.5f}"
    return fields


def _window(served: ServedPage) -> dict[str, Any]:
    """The hits that were chosen from, and what each was worth."""
    plan = served.decision.plan
    hits = served.window[: min(plan.window, plan.policy.window_size) if plan.policy else 0]
    if not (plan.policy and hits) or len(hits) > _MOST_WINDOW_HITS:
        return {}
    worth = relevance(hits, by_rank=served.by_rank).tolist()
    return {
        "window_keys": list(map(plan.key, hits)),
        "window_scores": " ".join(map(repr, worth)),
        "window_held": " ".join(map(str, held_places(hits, plan.hold))),
        "window_values": _numbered(capped_values(hits, plan.policy)),
    }


def _numbered(fields: Mapping[str, Sequence[Sequence[Any]]]) -> str:
    """A cap needs only to know which hits share a value, and a value can name a person."""
    numbers: dict[Any, int] = defaultdict(itertools.count().__next__)
    numbered = {
        name: [[numbers[value] for value in values] for values in column]
        for name, column in fields.items()
    }
    return encode(numbered).decode() if numbered else ""
