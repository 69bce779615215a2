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
    /** Which of the query's rankings was served. Null unless its policy has several. */
    private final Integer turn;

    Decision(Reason reason) {
        outcome = reason.outcome;
        this.reason = reason.text;
        ownReason = reason;
        turn = null;
    }

    /** Reads the service's {@code outcome}, {@code reason} and {@code turn}. */
    Decision(Map<String, Object> fields) {
        outcome = Outcome.parse((String) fields.get("outcome"));
        reason = (String) fields.get("reason");
        ownReason = null;
        turn = (Integer) fields.get("turn");
    }

    /** The response's {@code ext.noisyrank}: this decision, and then whatever else the plan reports. */
    Map<String, Object> report(Plan plan) {
        Map<String, Object> report = new LinkedHashMap<>();
        report.put("outcome", outcome.text());
        if (reason != null) {
            report.put("reason", reason);
        }
        if (turn != null) {
            report.put("turn", turn);
        }
        if (plan != null) {
            report.putAll(plan.labels);
        }
        return report;
    }
}
