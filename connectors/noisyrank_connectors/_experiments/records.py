"""The log's documents, in the form of User Behavior Insights 1.3. docs/experiments.md has it."""

import time
import uuid
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from noisyrank_connectors._stage.decision import Decision, Job

VERSION = "1"
_KEYWORD, _TEXT, _DATE = {"type": "keyword"}, {"type": "text"}, {"type": "date"}
_Name = Annotated[str, Meta(min_length=1, max_length=100)]

QUERIES_MAPPING = {
    "dynamic": False,
    "properties": {
        "timestamp": _DATE,
        "query_attributes": {"type": "flat_object"},
        **dict.fromkeys(["query", "user_query"], _TEXT),
        **dict.fromkeys(["query_id", "client_id", "application"], _KEYWORD),
        **dict.fromkeys(["query_response_id", "query_response_hit_ids"], _KEYWORD),
    },
}
EVENTS_MAPPING = {
    "properties": {
        "timestamp": _DATE,
        **dict.fromkeys(["action_name", "query_id", "client_id"], _KEYWORD),
        "event_attributes.object.object_id": _KEYWORD,
        "event_attributes.position.ordinal": {"type": "integer"},
    }
}
LOSSES_MAPPING = {
    "properties": {"timestamp": _DATE, "experiment": _KEYWORD, "lost": {"type": "long"}}
}


def search_record(job: Job, decision: Decision) -> dict[str, Any]:
    """What was served: ids, and never their probabilities."""
    plan, tracking = decision.plan, decision.plan.tracking
    assert tracking
    ours: dict[str, Any] = {
        "version": VERSION,
        "collection": plan.collection,
        "policy": plan.policy_name,
        "from": str(plan.page.start),
        "ms": f"{1000 * (time.monotonic() - job.began):.2f}",
        **decision.outcome.fields(),
        **tracking.fields(),
    }
    hits = job.page(decision)
    if plan.key_includes_index:
        ours["hit_indices"] = [hit.index or "" for hit in hits]
    if decision.shadowed:
        ours["shadow_keys"] = [h.key(plan.key_includes_index) for h in job.page(decision.shadowed)]
        ours["shadow_outcome"] = decision.shadowed.outcome.name
    ubi = tracking.ubi
    theirs = (ubi.query_attributes if ubi else None) or {}
    return {
        "timestamp": now(),
        "query_id": tracking.query_id,
        "client_id": (ubi and ubi.client_id) or tracking.unit,
        "application": ubi and ubi.application,
        "user_query": (ubi and ubi.user_query) or "",
        "query_response_id": str(uuid.uuid4()),
        "query_response_hit_ids": [hit.id for hit in hits if hit.id],
        "query_attributes": {
            key: value for key, value in theirs.items() if not key.startswith("noisyrank_")
        }
        | {f"noisyrank_{key}": value for key, value in ours.items() if value},
    }


class Event(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Something that a user did with a page of results."""

    query_id: Annotated[_Name, Meta(description="From the search's `ext.noisyrank`.")]
    action_name: _Name = "click"
    object_id: Annotated[str, Meta(max_length=512, description="The hit's `_id`.")] | None = None
    position: Annotated[int, Meta(ge=1, le=10**6, description="Its rank, from 1.")] | None = None
    client_id: _Name | None = None
    timestamp: Annotated[datetime, Meta(tz=True, description="By default, now.")] | None = None

    def record(self) -> dict[str, Any]:
        return {
            "timestamp": now(self.timestamp),
            "action_name": self.action_name,
            "query_id": self.query_id,
            "client_id": self.client_id,
            "event_attributes": {
                "object": {"object_id": self.object_id},
                "position": {"ordinal": self.position},
            },
        }


Events = Event | Annotated[list[Event], Meta(max_length=1000)]


def now(given: datetime | None = None) -> str:
    return (given or datetime.now(UTC)).isoformat(timespec="milliseconds")
