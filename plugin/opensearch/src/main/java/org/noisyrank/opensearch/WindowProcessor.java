package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.support.IndicesOptions;
import org.opensearch.cluster.ClusterState;
import org.opensearch.cluster.metadata.IndexNameExpressionResolver;
import org.opensearch.index.IndexSettings;
import org.opensearch.ingest.ConfigurationUtils;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.pipeline.AbstractProcessor;
import org.opensearch.search.pipeline.PipelineProcessingContext;
import org.opensearch.search.pipeline.StatefulSearchRequestProcessor;
import org.opensearch.search.sort.ScoreSortBuilder;
import org.opensearch.search.sort.SortBuilder;
import org.opensearch.search.sort.SortOrder;

/** Remembers the page that a search asks for, and widens it to the window. */
final class WindowProcessor extends AbstractProcessor implements StatefulSearchRequestProcessor {
    static final String TYPE = "noisyrank_window";
    private static final int MAX_WINDOW = 10_000;

    private final int window;
    private final String policy;
    private final Parameters node;

    WindowProcessor(String tag, String description, boolean ignoreFailure, Map<String, Object> config, Parameters node) {
        super(tag, description, ignoreFailure);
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
    public SearchRequest processRequest(SearchRequest request, PipelineProcessingContext context) {
        if (Controls.handledAlready(node.threadContext) || context.getAttribute(Plan.ATTRIBUTE) != null) {
            return request;
        }
        if (request.source() == null) {
            request.source(new SearchSourceBuilder());
        }
        Plan plan = plan(request);
        if (plan.settled == null && plan.from < window) {
            int wanted = (int) Math.min(Integer.MAX_VALUE, Math.max(window, (long) plan.from + plan.size));
            if (wanted > resultWindow(request)) {
                plan.settled = Answer.fallback("window_refused");
            } else {
                request.source().from(0).size(wanted);
                plan.offset = 0;
            }
        }
        context.setAttribute(Plan.ATTRIBUTE, plan);
        return request;
    }

    private Plan plan(SearchRequest request) {
        SearchSourceBuilder source = request.source();
        Plan plan = new Plan();
        plan.from = Math.max(source.from(), 0);
        plan.size = source.size() < 0 ? 10 : source.size();
        plan.offset = plan.from;
        plan.window = window;
        plan.indices = source.pointInTimeBuilder() == null ? Arrays.asList(request.indices()) : List.of("_pit");
        plan.rescored = source.rescores() != null && !source.rescores().isEmpty();
        plan.controls = Controls.take(source, node.threadContext);
        plan.policy = policy;
        plan.ubi = Controls.ubi(source);
        String reason = Boolean.TRUE.equals(plan.controls.get("bypass")) ? "bypassed" : reasonToStandAside(request);
        plan.settled = reason == null ? null : Answer.skipped(reason);
        return plan;
    }

    private static String reasonToStandAside(SearchRequest request) {
        SearchSourceBuilder source = request.source();
        if (request.scroll() != null) return "scroll";
        if (source.searchAfter() != null) return "cursor";
        if (source.slice() != null) return "slice";
        if (source.size() == 0) return "size_zero";
        if (!byScore(source.sorts())) return "sorted";
        if (source.storedFields() != null && !source.storedFields().fetchFields()) return "no_ids";
        return null;
    }

    /** No sort, or falling score alone. A tie-breaker after it begins a cursor walk. */
    private static boolean byScore(List<SortBuilder<?>> sorts) {
        if (sorts == null || sorts.isEmpty()) {
            return true;
        }
        return sorts.size() == 1 && sorts.get(0) instanceof ScoreSortBuilder && sorts.get(0).order() == SortOrder.DESC;
    }

    /** The least max_result_window of the local indices. A processor cannot send a search twice. */
    private int resultWindow(SearchRequest request) {
        ClusterState state = node.searchPipelineService.getClusterService().state();
        String[] local = Arrays.stream(request.indices()).filter(name -> !name.contains(":")).toArray(String[]::new);
        int least = Integer.MAX_VALUE;
        if (local.length == 0 && request.indices().length > 0) {
            return least;
        }
        IndexNameExpressionResolver resolver = new IndexNameExpressionResolver(node.threadContext);
        for (String index : resolver.concreteIndexNames(state, IndicesOptions.lenientExpandOpen(), true, local)) {
            least = Math.min(least, IndexSettings.MAX_RESULT_WINDOW_SETTING.get(state.metadata().index(index).getSettings()));
        }
        return least;
    }
}
