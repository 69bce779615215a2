package org.noisyrank.opensearch;

import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** Which hits make up the page, and the outcome to report. */
final class Answer {
    private static final Set<Object> OUTCOMES = Set.of("reranked", "already_fair", "relaxed", "skipped", "fallback");

    /** Positions among the hits fetched, or null for OpenSearch's own order. */
    final int[] order;
    /** New scores for the page, or null. */
    final float[] scores;
    final Map<String, Object> report;
    /** Whether the service says that the search must fail. */
    final boolean refused;

    private Answer(int[] order, float[] scores, Map<String, Object> report, boolean refused) {
        this.order = order;
        this.scores = scores;
        this.report = report;
        this.refused = refused;
    }

    static Answer skipped(String reason) {
        return new Answer(null, null, report("skipped", reason), false);
    }

    static Answer fallback(String reason) {
        return new Answer(null, null, report("fallback", reason), false);
    }

    static Answer refusal(String reason) {
        return new Answer(null, null, report("fallback", reason), true);
    }

    /** Reads the service's reply, and throws unless it is a whole page of distinct hits. */
    static Answer parse(Map<String, Object> reply, int fetched, int pageSize) {
        Map<String, Object> report = new LinkedHashMap<>(reply);
        List<?> positions = (List<?>) report.remove("order");
        List<?> values = (List<?>) report.remove("scores");
        require(OUTCOMES.contains(report.get("outcome")) && positions.size() == pageSize);
        require(values == null || values.size() == pageSize);

        int[] order = new int[pageSize];
        float[] scores = values == null ? null : new float[pageSize];
        boolean[] used = new boolean[fetched];
        for (int at = 0; at < pageSize; at++) {
            order[at] = (Integer) positions.get(at);
            require(!used[order[at]]);
            used[order[at]] = true;
            if (scores != null) {
                scores[at] = ((Number) values.get(at)).floatValue();
                require(Float.isFinite(scores[at]));
            }
        }
        return new Answer(order, scores, report, false);
    }

    String outcome() {
        return (String) report.get("outcome");
    }

    private static Map<String, Object> report(String outcome, String reason) {
        Map<String, Object> report = new LinkedHashMap<>();
        report.put("outcome", outcome);
        report.put("reason", reason);
        return report;
    }

    private static void require(boolean condition) {
        if (!condition) {
            throw new IllegalArgumentException("the reply is not a page of these hits");
        }
    }
}
