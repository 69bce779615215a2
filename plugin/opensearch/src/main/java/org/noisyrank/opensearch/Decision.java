package org.noisyrank.opensearch;

import java.util.LinkedHashMap;
import java.util.Map;

/** An outcome, with the reason for it if the search keeps OpenSearch's order. */
final class Decision {
    final Outcome outcome;
    /** Null if the search was ranked. It is text, because a newer service may give reasons that we do not know. */
    final String reason;
    /** Null if the service decided, and so has counted the search. */
    final Reason ownReason;

    Decision(Reason reason) {
        outcome = reason.outcome;
        this.reason = reason.text;
        ownReason = reason;
    }

    /** Reads the service's {@code outcome} and {@code reason}. */
    Decision(Map<String, Object> fields) {
        outcome = Outcome.parse((String) fields.get("outcome"));
        reason = (String) fields.get("reason");
        ownReason = null;
    }

    /** The response's {@code ext.noisyrank}: this decision, and then whatever else the plan reports. */
    Map<String, Object> report(Plan plan) {
        Map<String, Object> report = new LinkedHashMap<>();
        report.put("outcome", outcome.text());
        if (reason != null) {
            report.put("reason", reason);
        }
        if (plan != null) {
            report.putAll(plan.labels);
        }
        return report;
    }
}
