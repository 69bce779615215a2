package org.noisyrank.opensearch;

/** Why the plugin itself leaves a search in OpenSearch's order. The service has further reasons of its own. */
enum Reason {
    BYPASSED(Outcome.SKIPPED, "bypassed"),
    SCROLL(Outcome.SKIPPED, "scroll"),
    CURSOR(Outcome.SKIPPED, "cursor"),
    SLICE(Outcome.SKIPPED, "slice"),
    SIZE_ZERO(Outcome.SKIPPED, "size_zero"),
    SORTED(Outcome.SKIPPED, "sorted"),
    NO_IDS(Outcome.SKIPPED, "no_ids"),
    COMPLETION(Outcome.SKIPPED, "completion"),
    BEYOND_WINDOW(Outcome.SKIPPED, "beyond_window"),
    SHADOW(Outcome.SKIPPED, "shadow"),
    WINDOW_REFUSED(Outcome.FALLBACK, "window_refused"),
    PARTIAL_WINDOW(Outcome.FALLBACK, "partial_window"),
    TIMEOUT(Outcome.FALLBACK, "timeout"),
    OVERLOADED(Outcome.FALLBACK, "overloaded"),
    SERVICE_UNAVAILABLE(Outcome.FALLBACK, "service_unavailable"),
    SERVICE_REFUSED(Outcome.FALLBACK, "service_refused"),
    SERVICE_ERROR(Outcome.FALLBACK, "service_error"),
    PROTOCOL_MISMATCH(Outcome.FALLBACK, "protocol_mismatch"),
    NO_WINDOW_PROCESSOR(Outcome.FALLBACK, "no_window_processor"),
    INTERNAL_ERROR(Outcome.FALLBACK, "internal_error");

    final Outcome outcome;
    final String text;

    Reason(Outcome outcome, String text) {
        this.outcome = outcome;
        this.text = text;
    }
}
