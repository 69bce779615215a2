"""Each outcome and reason, for somebody who has not read the manual."""

from noisyrank_connectors._wire.outcome import Fault, Skip

_OUTCOMES = {
    "reranked": "Re-ranked.",
    "already_fair": "Already fair: the policy found nothing worth changing.",
    "relaxed": "As near to the targets as the hits and the budget allow, but not all the way.",
    "skipped": "Left in its original order, because",
    "fallback": "It could not be re-ranked, so it keeps its original order:",
}
REASONS: dict[str, str] = {
    Skip.BYPASSED: "the search asks to bypass re-ranking",
    Skip.NO_POLICY: "no collection in the configuration covers this index",
    Skip.REMOTE_INDEX: "it searches another cluster",
    Skip.SORTED: "it sorts by a field, and not by relevance",
    Skip.CURSOR: "it pages with a cursor",
    Skip.SCROLL: "it is a scroll",
    Skip.SLICE: "it is one slice of a search",
    Skip.RETRIEVER: "it uses one of Elasticsearch's retrievers, which sort and page by themselves",
    Skip.KNN_WITHOUT_K: "its knn has no k, so a larger size would make it another search",
    Skip.SIZE_ZERO: "it asks for no hits",
    Skip.NO_IDS: "its hits carry no ids",
    Skip.COMPLETION: "asking for more hits could change or break its completion suggestions",
    Skip.NOT_JSON: "it is not in JSON",
    Skip.TEMPLATE: "its template could not be rendered",
    Skip.UNREADABLE_REQUEST: "its body could not be read",
    Skip.BEYOND_WINDOW: "the page starts past the window",
    Skip.NAMED_IDS: "it only names documents by their ids",
    Skip.FEW_HITS: "it has under five hits, or they are of under five people",
    Skip.NO_PROBABILITIES: "Redis has no probabilities for this collection: run a backfill",
    Skip.LOW_COVERAGE: "too few of the hits have probabilities",
    Skip.CONTROL: "it is in an experiment's control arm",
    Skip.SHADOW: "the experiment is in shadow mode",
    Skip.MEASURING: "its policy only measures",
    Fault.STORE_UNAVAILABLE: "Redis did not answer. Start it, or mend redis.url",
    Fault.STORE_INVALID: "what Redis holds does not fit the policy's groups",
    Fault.TIMEOUT: "the deadline passed",
    Fault.OVERLOADED: "too many searches are waiting",
    Fault.SOLVER_ERROR: "the solver failed",
    Fault.WINDOW_REFUSED: "OpenSearch refused a window this large",
    Fault.PARTIAL_WINDOW: "a shard did not answer",
    Fault.MATCHES_UNAVAILABLE: "its targets come from its matches, which could not be counted",
    Fault.FIELDS_UNAVAILABLE: "the hits' values of person_field or of max_per could not be read",
    Fault.UNREADABLE_RESPONSE: "OpenSearch's response could not be read",
    Fault.BAD_CONTROLS: "ext.noisyrank holds an unknown control, or targets that do not fit",
    Fault.UNKNOWN_POLICY: "the policy that it names does not exist",
    Fault.UNKNOWN_ARM: "the arm that it names does not exist",
    Fault.INTERNAL_ERROR: "noisyrank has a fault",
}


def in_words(outcome: str, reason: str | None = None) -> str:
    """The plugin has reasons of its own, which go by name."""
    why = f" {REASONS.get(reason, reason.replace('_', ' '))}." if reason else ""
    return _OUTCOMES.get(outcome, "") + why
