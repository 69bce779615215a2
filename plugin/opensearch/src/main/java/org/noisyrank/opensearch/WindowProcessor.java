package org.noisyrank.opensearch;

import java.util.Map;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.core.action.ActionListener;
import org.opensearch.ingest.ConfigurationUtils;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.pipeline.AbstractProcessor;
import org.opensearch.search.pipeline.PipelineProcessingContext;
import org.opensearch.search.pipeline.SearchRequestProcessor;

/** Starts each search on its course. The search goes on once that has settled what to run. */
final class WindowProcessor extends AbstractProcessor implements SearchRequestProcessor {
    static final String TYPE = "noisyrank_window";
    private static final int MAX_WINDOW = 10_000;

    private final int window;
    private final String policy;
    private final Service service;
    private final Parameters node;

    WindowProcessor(String tag, String description, boolean ignoreFailure, Map<String, Object> config, Service service, Parameters node) {
        super(tag, description, ignoreFailure);
        this.service = service;
        this.node = node;
        window = ConfigurationUtils.readIntProperty(TYPE, tag, config, "window", 100);
        policy = ConfigurationUtils.readOptionalStringProperty(TYPE, tag, config, "policy");
        if (window < 1 || window > MAX_WINDOW) {
            throw ConfigurationUtils.newConfigurationException(TYPE, tag, "window", "must lie between 1 and " + MAX_WINDOW);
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
    public void processRequestAsync(SearchRequest request, PipelineProcessingContext context, ActionListener<SearchRequest> listener) {
        if (request.source() == null) {
            request.source(new SearchSourceBuilder());
        }
        ThreadContext thread = node.threadContext;
        Map<String, Object> controls = Controls.take(request.source(), thread);
        if (context.getAttribute(Course.ATTRIBUTE) != null) {
            listener.onResponse(request);
        } else if (Controls.handledAlready(thread) || controls.equals(Controls.OUR_OWN)) {
            context.setAttribute(Course.ATTRIBUTE, Course.NONE);
            listener.onResponse(request);
        } else {
            Course course = new Course(new Search(request, controls, policy, window, node), service, node);
            context.setAttribute(Course.ATTRIBUTE, course);
            course.begin(listener);
        }
    }
}
