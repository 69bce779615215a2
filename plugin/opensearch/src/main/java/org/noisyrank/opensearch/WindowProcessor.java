package org.noisyrank.opensearch;

import java.util.Map;
import org.opensearch.ExceptionsHelper;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.core.action.ActionListener;
import org.opensearch.core.rest.RestStatus;
import org.opensearch.ingest.ConfigurationUtils;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.pipeline.AbstractProcessor;
import org.opensearch.search.pipeline.PipelineProcessingContext;
import org.opensearch.search.pipeline.SearchRequestProcessor;

/** Starts each search's runner. The pipeline goes on once that has settled which search it is to run. */
final class WindowProcessor extends AbstractProcessor implements SearchRequestProcessor {
    static final String TYPE = "noisyrank_window";
    /** The key under which our two processors share the runner. A {@link Reason} there says why there is none. */
    static final String ATTRIBUTE = "noisyrank.plan";
    /** Stands in the runner's place for a search that is not ours to handle. */
    static final Object PASSED = new Object();

    private static final int MAX_WINDOW = 10_000;

    private final int window;
    private final String policy;
    private final Service service;
    private final Parameters node;

    WindowProcessor(String tag, String description, Map<String, Object> config, Service service, Parameters node) {
        // Never ignore_failure: the pipeline would go on to search a cluster that has just rejected us.
        super(tag, description, false);
        this.service = service;
        this.node = node;
        window = ConfigurationUtils.readIntProperty(TYPE, tag, config, "window", 100);
        policy = ConfigurationUtils.readOptionalStringProperty(TYPE, tag, config, "policy");
        if (window < 1 || window > MAX_WINDOW) {
            throw ConfigurationUtils.newConfigurationException(
                    TYPE, tag, "window", "must lie between 1 and " + MAX_WINDOW);
        }
    }

    @Override
    public String getType() {
        return TYPE;
    }

    @Override
    public SearchRequest processRequest(SearchRequest request) {
        throw new UnsupportedOperationException("pipelines call processRequestAsync");
    }

    @Override
    public void processRequestAsync(
            SearchRequest request, PipelineProcessingContext context, ActionListener<SearchRequest> listener) {
        // Creating a point in time runs the pipeline too, but not the filter, and has no source.
        boolean opensPointInTime = request.source() == null && Origin.of(node.threadContext) == null;
        if (context.getAttribute(ATTRIBUTE) != null) {
            listener.onResponse(request);
        } else if (opensPointInTime || Controls.isForOthers(node.threadContext)) {
            context.setAttribute(ATTRIBUTE, PASSED);
            listener.onResponse(request);
        } else {
            begin(request.source() == null ? request.source(new SearchSourceBuilder()) : request, context, listener);
        }
    }

    private void begin(
            SearchRequest request, PipelineProcessingContext context, ActionListener<SearchRequest> listener) {
        SearchRunner runner;
        try {
            runner = new SearchRunner(service, node, new PipelineSearch(request, policy, window, node), listener);
        } catch (RuntimeException | StackOverflowError fault) {
            // If the request is at fault, as with bad date math, OpenSearch will say so.
            if (ExceptionsHelper.status(fault) != RestStatus.BAD_REQUEST) {
                service.faults.record(Reason.INTERNAL_ERROR, FaultLog.typeAndPlace(fault));
            }
            context.setAttribute(ATTRIBUTE, Reason.INTERNAL_ERROR);
            listener.onResponse(request);
            return;
        }
        context.setAttribute(ATTRIBUTE, runner);
        runner.begin();
    }
}
