package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.opensearch.action.search.SearchRequest;

/** The bodies of our calls about one search. The service keeps no state, so each describes the search afresh. */
final class ServiceMessages {
    private final Map<String, Object> described = new HashMap<>();

    ServiceMessages(
            SearchRequest request,
            UserSearch search,
            List<List<String>> resolved,
            Map<String, Object> controls,
            String policy,
            int window) {
        boolean pointInTime = search.source.pointInTimeBuilder() != null;
        Reason sorted = search.unlessTiesAreBroken();
        described.put("indices", pointInTime ? List.of("_pit") : Arrays.asList(request.indices()));
        described.putAll(Map.of("resolved", resolved, "controls", controls, "window", window));
        described.put("policy", policy);
        described.put("ubi", Controls.ubi(search.source));
        described.put("looks_up", search.skip == null ? Lookups.fields(search.json) : List.of());
        described.put("sorted", sorted == null ? null : sorted.text);
    }

    /** It is the same for every page, so it also serves as the key of a reusable plan. */
    Map<String, Object> planRequest() {
        return new HashMap<>(described);
    }

    Map<String, Object> rankRequest(FlowState state) {
        Map<String, Object> body = withPage(state, state.start);
        body.put("hits", Window.listed(state.window.keys));
        body.put("by_rank", state.search.isRescored());
        return body;
    }

    Map<String, Object> logRequest(FlowState done, double seconds, boolean sampled, String queryId) {
        // A cursor's page is not the first, even where we have not learnt which it is.
        Map<String, Object> body =
                withPage(done, done.start == 0 && done.search.hasCursor() ? done.search.size : done.start);
        body.put("hits", Window.listed(new Window(done.response).keys));
        body.put("report", done.served().report(done.plan));
        body.put("query", done.search.source.toString());
        body.put("seconds", seconds);
        body.put("sampled", sampled);
        body.put("query_id", queryId);
        if (done.window != null && done.ranking != null && !done.isShadow()) {
            body.put("original", Window.listed(done.window.keys));
            body.put("by_rank", done.search.isRescored());
        }
        if (done.ranking != null) {
            body.put("basis", done.ranking.basis);
        }
        if (done.isShadow()) {
            body.put("shadow", Window.listed(done.rankedKeys()));
            body.put("shadow_outcome", done.decision.outcome.text());
        }
        return body;
    }

    private Map<String, Object> withPage(FlowState state, int start) {
        Map<String, Object> body = planRequest();
        body.putAll(Map.of("start", start, "size", state.search.size));
        body.put("query_id", state.plan.labels.getOrDefault("query_id", ""));
        return body;
    }
}
