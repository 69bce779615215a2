"""What the log says of a search."""

import time
import uuid
from typing import Any

from noisyrank_connectors._log import VERSION, now
from noisyrank_connectors._stage.decision import Decision, Job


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
