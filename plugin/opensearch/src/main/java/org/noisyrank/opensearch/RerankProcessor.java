package org.noisyrank.opensearch;

import java.util.Map;
import java.util.regex.Pattern;
import org.opensearch.OpenSearchStatusException;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.core.action.ActionListener;
import org.opensearch.core.rest.RestStatus;
import org.opensearch.ingest.ConfigurationUtils;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.pipeline.AbstractProcessor;
import org.opensearch.search.pipeline.PipelineProcessingContext;
import org.opensearch.search.pipeline.SearchResponseProcessor;

/** Ends each search, and tells the client what became of it. */
final class RerankProcessor extends AbstractProcessor implements SearchResponseProcessor {
    static final String TYPE = "noisyrank_rerank";

    private static final Pattern NAME = Pattern.compile("[\\w.-]{1,100}");
    private static final Map<String, String> HEADERS = Map.of(
            "outcome", "X-NoisyRank-Outcome",
            "reason", "X-NoisyRank-Reason",
            "arm", "X-NoisyRank-Arm",
            "query_id", "X-NoisyRank-Query-Id");

    private final boolean failClosed;
    private final boolean outcomeInBody;
    private final Service service;
    private final Parameters node;

    RerankProcessor(String tag, String description, Map<String, Object> config, Service service, Parameters node) {
        // Never ignore_failure: that would hand the client a search of ours in place of its own.
        super(tag, description, false);
        this.service = service;
        this.node = node;
        failClosed = ConfigurationUtils.readBooleanProperty(TYPE, tag, config, "fail_closed", false);
        outcomeInBody = ConfigurationUtils.readBooleanProperty(TYPE, tag, config, "outcome_in_body", true);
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
            ActionListener<SearchResponse> listener) {
        Object begun = context.getAttribute(WindowProcessor.ATTRIBUTE);
        context.setAttribute(WindowProcessor.ATTRIBUTE, WindowProcessor.PASSED);
        if (begun instanceof SearchRunner) {
            SearchRunner runner = (SearchRunner) begun;
            runner.resume(response, ActionListener.delegateFailure(listener, (same, page) -> {
                finish(page, runner.report(), runner.failsClosed(failClosed), !runner.carriesUbi(), listener);
            }));
        } else if (begun == WindowProcessor.PASSED || (begun == null && Controls.isForOthers(node.threadContext))) {
            listener.onResponse(response);
        } else {
            Reason reason = begun == null ? Reason.NO_WINDOW_PROCESSOR : (Reason) begun;
            service.counts.add("original", reason, node);
            finish(response, reason.report(), failClosed, true, listener);
        }
    }

    /** UBI writes an {@code ext} of its own, and a second would be a duplicate key: then only headers speak. */
    private void finish(
            SearchResponse response,
            Map<String, Object> report,
            boolean failsClosed,
            boolean inBody,
            ActionListener<SearchResponse> listener) {
        HEADERS.forEach((key, header) -> {
            Object value = report.get(key);
            if (value instanceof String && NAME.matcher((String) value).matches()) {
                node.threadContext.addResponseHeader(header, (String) value);
            }
        });
        if (failsClosed && report.get("outcome").equals("fallback")) {
            String message = "the search could not be re-ranked ({}), and its policy fails closed";
            listener.onFailure(
                    new OpenSearchStatusException(message, RestStatus.FAILED_DEPENDENCY, report.get("reason")));
        } else {
            ActionListener.completeWith(
                    listener, () -> inBody && outcomeInBody ? Responses.labelled(response, report) : response);
        }
    }
}
