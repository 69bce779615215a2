package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.support.IndicesOptions;
import org.opensearch.cluster.ClusterState;
import org.opensearch.cluster.metadata.IndexAbstraction;
import org.opensearch.cluster.metadata.IndexMetadata;
import org.opensearch.cluster.metadata.IndexNameExpressionResolver;
import org.opensearch.core.tasks.TaskId;
import org.opensearch.index.IndexSettings;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.pipeline.PipelineConfiguration;
import org.opensearch.search.pipeline.SearchPipelineService;

/** What the cluster's state says of a search: its indices, and the pipeline that it is in. */
final class Surroundings {
    private static final Set<String> OURS = Set.of(WindowProcessor.TYPE, RerankProcessor.TYPE);

    /** Each local index, with its aliases and its data stream. Empty if any index is remote. */
    final List<List<String>> names = new ArrayList<>();
    /** The least max_result_window. */
    int resultWindow = Integer.MAX_VALUE;
    /** The pipeline's name, or null for one written in the request, which cannot be run again. */
    final String pipeline;
    /** Whether no other processor sees the request or its response. */
    final boolean alone;
    final boolean normalises;
    /** The indices' default pipeline, if it normalises scores and the one named in its place does not. */
    final String displaced;
    /** The search's own task. Cancelling it cancels ours. */
    final TaskId task;

    Surroundings(SearchRequest request, Parameters node) {
        ClusterState state = node.searchPipelineService.getClusterService().state();
        // Date math has colons too.
        String[] local = Arrays.stream(request.indices()).filter(name -> !name.split("<", 2)[0].contains(":")).toArray(String[]::new);
        String[] indices = local.length == 0 && request.indices().length > 0
            ? local
            : new IndexNameExpressionResolver(node.threadContext).concreteIndexNames(state, IndicesOptions.lenientExpandOpen(), true, local);
        String byDefault = null;
        for (String index : indices) {
            IndexMetadata metadata = state.metadata().index(index);
            resultWindow = Math.min(resultWindow, IndexSettings.MAX_RESULT_WINDOW_SETTING.get(metadata.getSettings()));
            String own = IndexSettings.DEFAULT_SEARCH_PIPELINE.get(metadata.getSettings());
            byDefault = own.equals("_none") ? byDefault : own;
            if (local.length == request.indices().length) {
                names.add(namesOf(state, metadata));
            }
        }
        Origin origin = Origin.of(node.threadContext);
        pipeline = origin == null || origin.inline ? null : origin.named != null ? origin.named : byDefault;
        task = origin == null ? TaskId.EMPTY_TASK_ID : new TaskId(state.nodes().getLocalNodeId(), origin.task.getId());
        Map<String, Object> definition = definition(state, pipeline);
        alone = pipeline != null
            && OURS.containsAll(types(definition, "request_processors"))
            && OURS.containsAll(types(definition, "response_processors"));
        normalises = !types(definition, "phase_results_processors").isEmpty();
        boolean lost = alone && !normalises && !pipeline.equals(byDefault);
        displaced = lost && !types(definition(state, byDefault), "phase_results_processors").isEmpty() ? byDefault : null;
    }

    private static List<String> namesOf(ClusterState state, IndexMetadata metadata) {
        List<String> all = new ArrayList<>(List.of(metadata.getIndex().getName()));
        IndexAbstraction.DataStream stream = state.metadata().getIndicesLookup().get(all.get(0)).getParentDataStream();
        all.addAll(metadata.getAliases().keySet());
        if (stream != null) {
            all.add(stream.getName());
        }
        return all;
    }

    private static Map<String, Object> definition(ClusterState state, String name) {
        List<PipelineConfiguration> found = name == null ? List.of() : SearchPipelineService.getPipelines(state, name);
        return found.isEmpty() ? Map.of() : found.get(0).getConfigAsMap();
    }

    private static Set<Object> types(Map<String, Object> definition, String kind) {
        Set<Object> types = new HashSet<>();
        for (Object step : (List<?>) definition.getOrDefault(kind, List.of())) {
            types.addAll(((Map<?, ?>) step).keySet());
        }
        return types;
    }
}
