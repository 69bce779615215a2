"""The replies that the service makes itself, in OpenSearch's forms."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from urllib.parse import quote

from starlette.responses import Response

from noisyrank_connectors._stage import Decision
from noisyrank_connectors._wire import (
    ARM_HEADER,
    HEADER,
    QUERY_ID_HEADER,
    REASON_HEADER,
    Outcome,
    encode,
    error_document,
)


class HttpError(Exception):
    """A request that the service will not, or cannot, carry out."""

    def __init__(
        self, status: int, kind: str, reason: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(reason)
        self.status, self.kind, self.headers = status, kind, headers

    def response(self) -> Response:
        document = error_document(self.status, f"noisyrank_{self.kind}", str(self))
        return json_response(document, self.status, self.headers)


def json_response(
    document: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(encode(document), status, headers, "application/json")


def outcome_headers(outcomes: Iterable[Outcome]) -> dict[str, str]:
    """For an `_msearch`, each outcome and reason that occurs, once."""
    distinct = dict.fromkeys(outcomes)
    values = {
        HEADER: dict.fromkeys(outcome.name for outcome in distinct),
        REASON_HEADER: [outcome.reason for outcome in distinct if outcome.reason],
    }
    return {name: ", ".join(parts) for name, parts in values.items() if parts}


def decision_headers(decisions: Sequence[Decision]) -> dict[str, str]:
    """The outcomes, and for a lone search what a client needs to log its clicks."""
    headers = outcome_headers(decision.outcome for decision in decisions)
    if len(decisions) == 1 and (tracking := decisions[0].plan.tracking):
        query_id = quote(tracking.query_id) if tracking.is_announced else ""
        named = {ARM_HEADER: tracking.arm, QUERY_ID_HEADER: query_id}
        headers |= {name: value for name, value in named.items() if value}
    return headers
