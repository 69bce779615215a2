"""What a door gives its client, and how the outcome is written into it."""

from dataclasses import dataclass, field
from typing import Any, Self

from noisyrank_connectors._stage.flow.search_flow import SearchResult
from noisyrank_connectors._stage.ranking import Decision
from noisyrank_connectors._wire import (
    LEFT_TO_OTHERS,
    UNREADABLE,
    FilterPath,
    Reply,
    SearchRoute,
    elements,
    error_document,
    members,
    with_member,
)

FAILED_CLOSED = 424
"""The status of a search that fails closed. Clients would take a 503 for a dead node, and retry."""


@dataclass(frozen=True)
class Answer:
    decisions: list[Decision] = field(default_factory=list)
    routes: list[SearchRoute] = field(default_factory=list)
    response: dict[str, Any] | None = None
    """None if OpenSearch's last reply is passed on unchanged."""
    status: int = 200

    @classmethod
    def original(cls, decisions: list[Decision], response: dict[str, Any] | None = None) -> Self:
        return cls(decisions, [SearchRoute.ORIGINAL] * len(decisions), response)


@dataclass(frozen=True)
class Labeller:
    filter_path: FilterPath
    in_body: bool
    """Without it, the outcome is only in the door's headers."""

    def searched(self, result: SearchResult) -> dict[str, Any]:
        """The response to one search that has been through the flow."""
        status, content = result.reply
        if content is None:
            reason = "OpenSearch failed a step"
            return error_document(status or 502, "noisyrank_bad_gateway", reason)
        if result.served is None or not result.readable:
            return self.filter_path.restore(content)
        decision = result.served.decision
        if decision.refused:
            return fail_closed_error(decision)
        response = self.filter_path.restore(content)
        tracking = decision.plan.tracking
        if tracking and tracking.ubi and self.in_body:
            response = with_member(response, "ext", "ubi", {"query_id": tracking.query_id})
        return self._labelled(response, decision.report())

    def untouched(self, reply: Reply, decision: Decision, *, multi: bool) -> dict[str, Any] | None:
        """The response to a request that was sent as it came. None if it cannot be labelled."""
        if reply.status != 200:
            return None
        report = decision.outcome.fields()
        try:
            envelope = members(reply.content)
            if not multi:
                return self._labelled(envelope, report)
            items = map(members, elements(envelope["responses"]))
            labelled = [each if "error" in each else self._labelled(each, report) for each in items]
        except UNREADABLE:
            return None
        return envelope | {"responses": labelled}

    def _labelled(self, response: dict[str, Any], report: dict[str, Any]) -> dict[str, Any]:
        is_left = report.get("reason") in LEFT_TO_OTHERS
        if is_left and "noisyrank" in members(response.get("ext", {})):
            return response  # A door behind us has taken it, and has said what it did.
        if self.in_body or "explanation" in report:
            return with_member(response, "ext", "noisyrank", report)
        return response


def fail_closed_error(decision: Decision) -> dict[str, Any]:
    """OpenSearch's form of error, for a search that fails closed."""
    reason = (
        f"the search could not be re-ranked ({decision.outcome.reason}), "
        f"and the policy {decision.plan.policy_name} fails closed"
    )
    return error_document(FAILED_CLOSED, "noisyrank_unavailable", reason)
