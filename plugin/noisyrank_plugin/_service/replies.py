"""The replies that the service makes itself, in OpenSearch's forms."""

from collections.abc import Iterable, Mapping
from typing import Any

from starlette.responses import Response

from noisyrank_connectors._stage import error_document
from noisyrank_connectors._wire import HEADER, REASON_HEADER, Outcome, encode


class Refusal(Exception):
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
