package org.noisyrank.opensearch;

import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.Map;

/** The service's instructions for a search. They are the same for each of its pages. */
final class Plan {
    /** Null unless the request alone settles that the search is not to be ranked. */
    final Decision decision;
    /** What the response reports beside its outcome: the policy, the arm and the like. */
    final Map<String, Object> labels;

    final int window;
    final String idField;
    final boolean widenKnn;
    final boolean failClosed;
    final boolean shadow;
    final boolean logged;
    /** The share of searches to log for the audit. */
    final double sample;
    /** Whether like searches may use this plan without asking. */
    final boolean reusable;
    /** For how long an overloaded service asks that like searches be shed without a call. */
    final int pauseMillis;
    /** Leads back to the worker that made the plan. */
    final ConnectionPool.Affinity affinity;

    Plan(Map<String, Object> reply, ConnectionPool.Affinity affinity) {
        this.affinity = affinity;
        Map<String, Object> report = new LinkedHashMap<>(Json.asMap(reply.get("report")));
        decision = report.containsKey("outcome") ? new Decision(report) : null;
        report.remove("outcome");
        report.remove("reason");
        labels = Collections.unmodifiableMap(report);
        window = (Integer) reply.get("window");
        idField = (String) reply.get("id_field");
        widenKnn = (Boolean) reply.get("widen_knn");
        failClosed = (Boolean) reply.get("fail_closed");
        shadow = (Boolean) reply.get("shadow");
        logged = (Boolean) reply.get("logged");
        sample = ((Number) reply.get("sample")).doubleValue();
        reusable = (Boolean) reply.get("reusable");
        pauseMillis = (Integer) reply.get("pause_ms");
    }
}
