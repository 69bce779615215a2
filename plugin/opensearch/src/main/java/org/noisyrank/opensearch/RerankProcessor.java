package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import org.opensearch.OpenSearchStatusException;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.core.action.ActionListener;
import org.opensearch.core.rest.RestStatus;
import org.opensearch.ingest.ConfigurationUtils;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.SearchHit;
import org.opensearch.search.pipeline.AbstractProcessor;
import org.opensearch.search.pipeline.PipelineProcessingContext;
import org.opensearch.search.pipeline.SearchResponseProcessor;

/** Asks the service for the order, without blocking, and cuts the page whatever it answers. */
final class RerankProcessor extends AbstractProcessor implements SearchResponseProcessor {
    static final String TYPE = "noisyrank_rerank";

    private static final Pattern NAME = Pattern.compile("[\\w.-]{1,100}");
    private static final Map<String, String> HEADERS = Map.of(
        "outcome", "X-NoisyRank-Outcome",
        "reason", "X-NoisyRank-Reason",
        "arm", "X-NoisyRank-Arm"
    );

    private final boolean failClosed;
    private final ServiceClient service;
    private final Parameters node;

    RerankProcessor(String tag, String description, Map<String, Object> config, ServiceClient service, Parameters node) {
        // Never ignore_failure: that would hand the client the whole widened window.
        super(tag, description, false);
        this.service = service;
        this.node = node;
        failClosed = ConfigurationUtils.readBooleanProperty(TYPE, tag, config, "fail_closed", false);
    }

    @Override
    public String getType() {
        return TYPE;
    }

    @Override
    public SearchResponse processResponse(SearchRequest request, SearchResponse response) {
        throw new UnsupportedOperationException("pipelines call processResponseAsync");
    }

    @Override
    public void processResponseAsync(
        SearchRequest request,
        SearchResponse response,
        PipelineProcessingContext context,
        ActionListener<SearchResponse> listener
    ) {
        Plan plan = (Plan) context.getAttribute(Plan.ATTRIBUTE);
        SearchHit[] hits = response.getHits().getHits();
        if (Responses.isLabelled(response) || (plan == null && Controls.handledAlready(node.threadContext))) {
            listener.onResponse(response);
        } else if (plan == null) {
            finish(response, hits, Answer.fallback("no_window_processor"), true, listener);
        } else if (plan.settled != null) {
            finish(response, hits, plan.settled, plan.ubi == null, listener);
        } else {
            Supplier<ThreadContext.StoredContext> caller = node.threadContext.newRestorableContext(false);
            service.rerank(question(plan, hits, response), hits.length, plan.pageSize(hits.length), node, answer -> {
                ThreadContext.StoredContext borrowed = caller.get();
                try {
                    finish(response, Responses.page(hits, plan, answer), answer, plan.ubi == null, listener);
                } finally {
                    borrowed.restore();
                }
            });
        }
    }

    /** UBI writes an {@code ext} of its own, and a second would be a duplicate key: then only headers speak. */
    private void finish(SearchResponse response, SearchHit[] page, Answer answer, boolean inBody, ActionListener<SearchResponse> listener) {
        HEADERS.forEach((key, header) -> {
            Object value = answer.report.get(key);
            if (value instanceof String && NAME.matcher((String) value).matches()) {
                node.threadContext.addResponseHeader(header, (String) value);
            }
        });
        boolean serviceDecided = answer.order != null;
        if (answer.refused || (failClosed && !serviceDecided && answer.outcome().equals("fallback"))) {
            String message = "the search could not be re-ranked ({}), and its policy fails closed";
            listener.onFailure(new OpenSearchStatusException(message, RestStatus.FAILED_DEPENDENCY, answer.report.get("reason")));
        } else {
            ActionListener.completeWith(listener, () -> Responses.rebuild(response, page, inBody ? answer.report : null));
        }
    }

    private static Map<String, Object> question(Plan plan, SearchHit[] hits, SearchResponse response) {
        List<String> ids = new ArrayList<>();
        List<String> hitIndices = new ArrayList<>();
        List<Float> scores = new ArrayList<>();
        for (SearchHit hit : hits) {
            ids.add(hit.getId());
            hitIndices.add(hit.getShard() == null ? hit.getIndex() : hit.getShard().getFullyQualifiedIndexName());
            scores.add(Float.isFinite(hit.getScore()) ? hit.getScore() : null);
        }
        Map<String, Object> question = new HashMap<>(Map.of("ids", ids, "scores", scores, "hit_indices", hitIndices));
        question.putAll(Map.of("from", plan.from, "size", plan.size, "offset", plan.offset, "window", plan.window));
        question.putAll(Map.of("indices", plan.indices, "by_rank", plan.rescored, "controls", plan.controls));
        question.put("policy", plan.policy);
        question.put("ubi", plan.ubi);
        question.put("took", Math.max(0, response.getTook().millis()));
        return question;
    }
}
