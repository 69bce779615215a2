package org.noisyrank.opensearch;

import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.noisyrank.opensearch.FlowState.Phase;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.support.IndicesOptions;
import org.opensearch.index.query.MatchNoneQueryBuilder;
import org.opensearch.index.query.QueryBuilder;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.tasks.CancellableTask;

/** A user's search in its pipeline, and the requests that can be sent in its place. */
final class PipelineSearch {
    /** No index may have a # in its name. */
    private static final String NO_INDEX = "noisyrank#answered";

    final UserSearch search;
    final ServiceMessages messages;

    private final SearchRequest request;
    private final Surroundings surroundings;
    private final Origin origin;
    private final Parameters node;

    PipelineSearch(SearchRequest request, String policy, int window, Parameters node) {
        this.request = request;
        this.node = node;
        origin = Origin.of(node.threadContext);
        Map<String, Object> controls = Controls.of(origin, request.source(), node.threadContext);
        search = new UserSearch(request, Boolean.TRUE.equals(controls.get("bypass")));
        surroundings = new Surroundings(request, node);
        messages = new ServiceMessages(request, search, surroundings.names, controls, policy, window);
    }

    FlowState.Environment environment() {
        return new FlowState.Environment(
                surroundings.pipeline != null, surroundings.resultWindow, node.namedXContentRegistry);
    }

    Object indices() {
        return surroundings.names;
    }

    /** Whether no other processor or plugin needs to see the real search. */
    boolean isAlone() {
        return surroundings.alone && !search.isWatched();
    }

    boolean isCancelled() {
        return origin != null
                && origin.task instanceof CancellableTask
                && ((CancellableTask) origin.task).isCancelled();
    }

    /** Whether the search of this phase is left to the pipeline to run. */
    boolean runsItself(Phase phase) {
        return !needsDisplacedPipeline() && (phase == Phase.FETCHING_ORIGINAL || !isAlone());
    }

    /** A search of ours, in the same surroundings, which our own processors will let pass. */
    SearchRequest internalSearch(SearchSourceBuilder source) {
        // UBI logs the search around ours.
        List<SearchExtBuilder> exts = source.ext().stream()
                .filter(ext -> !ext.getWriteableName().equals("ubi"))
                .collect(Collectors.toList());
        boolean needless = isAlone() && !surroundings.normalises;
        String pipeline =
                needsDisplacedPipeline() ? surroundings.displaced : needless ? "_none" : surroundings.pipeline;
        SearchRequest internal = new Origin.InternalSearch(request)
                .source(source.shallowCopy().ext(exts))
                .pipeline(pipeline);
        internal.setParentTask(surroundings.task);
        return internal;
    }

    /** For the pipeline to run when the page is ready. It wakes no shard, unless a point in time names them. */
    SearchRequest searchOfNothing() {
        SearchSourceBuilder nothing = new SearchSourceBuilder().query(new MatchNoneQueryBuilder());
        if (search.source.pointInTimeBuilder() == null) {
            request.indices(NO_INDEX).indicesOptions(IndicesOptions.lenientExpandOpen());
        }
        return request.source(
                nothing.size(0).trackTotalHits(false).pointInTimeBuilder(search.source.pointInTimeBuilder()));
    }

    /** Naming our pipeline displaces the index's, without which a hybrid query's scores mean nothing. */
    private boolean needsDisplacedPipeline() {
        QueryBuilder query = search.source.query();
        return surroundings.displaced != null
                && query != null
                && query.getName().equals("hybrid");
    }
}
