package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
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
    /** The pipeline's name, or null for one that is written in the request. */
    final String pipeline;
    /** Whether no other processor sees the request or its response. */
    final boolean alone;

    final boolean normalises;
    /** The indices' default pipeline, if it normalises scores and the one named in its place does not. */
    final String displaced;
    /** The search's own task. Cancelling it cancels ours. */
    final TaskId task;

    Surroundings(SearchRequest request, Origin origin, Parameters node) {
        ClusterState state = node.searchPipelineService.getClusterService().state();
        // Date math has colons too.
        String[] local = Arrays.stream(request.indices())
                .filter(name -> !name.split("<", 2)[0].contains(":"))
                .toArray(String[]::new);
        boolean hasRemote = local.length < request.indices().length;
        IndexNameExpressionResolver resolver = new IndexNameExpressionResolver(node.threadContext);
        String[] indices = hasRemote && local.length == 0
                ? local
                : resolver.concreteIndexNames(state, IndicesOptions.lenientExpandOpen(), true, local);
        String byDefault = null;
        for (String index : indices) {
            IndexMetadata metadata = state.metadata().index(index);
            resultWindow = Math.min(resultWindow, IndexSettings.MAX_RESULT_WINDOW_SETTING.get(metadata.getSettings()));
            String own = IndexSettings.DEFAULT_SEARCH_PIPELINE.get(metadata.getSettings());
            byDefault = own.equals("_none") ? byDefault : own;
            if (!hasRemote) {
                names.add(namesOf(state, metadata));
            }
        }
        Map<String, Object> inline = origin.inlinePipeline();
        pipeline = origin.named != null || inline != null ? origin.named : byDefault;
        task = new TaskId(state.nodes().getLocalNodeId(), origin.task.getId());
        Map<String, Object> definition = inline == null ? definition(state, pipeline) : inline;
        alone = OURS.containsAll(types(definition, "request_processors", "response_processors"));
        normalises = normalises(definition);
        displaced = alone && !normalises && normalises(definition(state, byDefault)) ? byDefault : null;
    }

    private static List<String> namesOf(ClusterState state, IndexMetadata metadata) {
        List<String> all = new ArrayList<>(List.of(metadata.getIndex().getName()));
        IndexAbstraction.DataStream stream =
                state.metadata().getIndicesLookup().get(all.get(0)).getParentDataStream();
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

    private static boolean normalises(Map<String, Object> definition) {
        return !types(definition, "phase_results_processors").isEmpty();
    }

    private static Set<String> types(Map<String, Object> definition, String... kinds) {
        return Arrays.stream(kinds)
                .flatMap(kind -> Json.asList(definition.get(kind)).stream())
                .flatMap(processor -> Json.asMap(processor).keySet().stream())
                .collect(Collectors.toSet());
    }
}
