package org.noisyrank.opensearch;

import java.util.LinkedHashMap;
import java.util.Locale;
import java.util.Map;

/** Why the plugin runs the user's own search, when the service has not told it to. */
enum Reason {
    /** The one that is no fault. A bypass must work while the service does not. */
    BYPASSED,
    TIMEOUT,
    OVERLOADED,
    SERVICE_UNAVAILABLE,
    SERVICE_REFUSED,
    SERVICE_ERROR,
    PROTOCOL_MISMATCH,
    NO_WINDOW_PROCESSOR,
    INTERNAL_ERROR;

    String text() {
        return name().toLowerCase(Locale.ROOT);
    }

    /** The response's {@code ext.noisyrank}. */
    Map<String, Object> report() {
        Map<String, Object> report = new LinkedHashMap<>();
        report.put("outcome", this == BYPASSED ? "skipped" : "fallback");
        report.put("reason", text());
        return report;
    }
}
