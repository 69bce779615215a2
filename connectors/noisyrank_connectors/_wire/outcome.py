"""What the stage did with a search, and why."""

from dataclasses import dataclass
from enum import StrEnum

HEADER = "X-NoisyRank-Outcome"
REASON_HEADER = "X-NoisyRank-Reason"
ARM_HEADER, QUERY_ID_HEADER = "X-NoisyRank-Arm", "X-NoisyRank-Query-Id"


class Skip(StrEnum):
    """Why re-ordering would be wrong."""

    BYPASSED = "bypassed"
    NO_POLICY = "no_policy"
    REMOTE_INDEX = "remote_index"
    SORTED = "sorted"
    CURSOR = "cursor"
    SCROLL = "scroll"
    SLICE = "slice"
    RETRIEVER = "retriever"
    KNN_WITHOUT_K = "knn_without_k"
    SIZE_ZERO = "size_zero"
    NO_IDS = "no_ids"
    COMPLETION = "completion"
    NOT_JSON = "not_json"
    TEMPLATE = "template"
    UNREADABLE_REQUEST = "unreadable_request"
    BEYOND_WINDOW = "beyond_window"
    NAMED_IDS = "named_ids"
    FEW_HITS = "few_hits"
    NO_PROBABILITIES = "no_probabilities"
    LOW_COVERAGE = "low_coverage"
    CONTROL = "control"
    SHADOW = "shadow"
    MEASURING = "measuring"


LEFT_TO_OTHERS = (
    Skip.NO_POLICY,
    Skip.REMOTE_INDEX,
    Skip.TEMPLATE,
    Skip.NOT_JSON,
    Skip.UNREADABLE_REQUEST,
)
"""The pipeline sees searches once they are parsed, so it may re-rank those that we cannot read."""


class Fault(StrEnum):
    """Why a search that should have been re-ranked was not."""

    STORE_UNAVAILABLE = "store_unavailable"
    STORE_INVALID = "store_invalid"
    TIMEOUT = "timeout"
    OVERLOADED = "overloaded"
    SOLVER_ERROR = "solver_error"
    WINDOW_REFUSED = "window_refused"
    PARTIAL_WINDOW = "partial_window"
    MATCHES_UNAVAILABLE = "matches_unavailable"
    FIELDS_UNAVAILABLE = "fields_unavailable"
    UNREADABLE_RESPONSE = "unreadable_response"
    BAD_CONTROLS = "bad_controls"
    UNKNOWN_POLICY = "unknown_policy"
    UNKNOWN_ARM = "unknown_arm"
    INTERNAL_ERROR = "internal_error"


REASONS = {reason.value: reason for kind in (Skip, Fault) for reason in kind}


class PluginFault(StrEnum):
    """Why the plugin ran the user's own search, when the service had not told it to."""

    SERVICE_UNAVAILABLE = "service_unavailable"
    SERVICE_REFUSED = "service_refused"
    SERVICE_ERROR = "service_error"
    PROTOCOL_MISMATCH = "protocol_mismatch"
    TIMEOUT = "timeout"
    OVERLOADED = "overloaded"
    NO_WINDOW_PROCESSOR = "no_window_processor"
    INTERNAL_ERROR = "internal_error"


class SearchRoute(StrEnum):
    """How the page was fetched."""

    ORIGINAL = "original"
    ONE_PHASE = "one_phase"
    TWO_PHASE = "two_phase"
    TWO_PHASE_FAILED = "two_phase_failed"
    """Two phases were tried first, and then one."""


@dataclass(frozen=True)
class Outcome:
    name: str
    reason: Skip | Fault | PluginFault | None = None

    @classmethod
    def because(cls, reason: Skip | Fault) -> "Outcome":
        return cls("skipped" if isinstance(reason, Skip) else "fallback", reason)

    def fields(self) -> dict[str, str]:
        return {"outcome": self.name} | ({"reason": self.reason.value} if self.reason else {})
