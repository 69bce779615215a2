package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.support.IndicesOptions;
import org.opensearch.common.hash.MessageDigests;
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

    final UserSearch user;

    private final SearchRequest request;
    private final Origin origin;
    private final Surroundings surroundings;
    private final Map<String, Object> controls;
    /** Whether no other processor or plugin needs to see the real search. */
    private final boolean isAlone;

    PipelineSearch(SearchRequest request, String policy, int window, Parameters node) {
        this.request = request;
        origin = Origin.of(node.threadContext);
        surroundings = new Surroundings(request, origin, node);
        controls = Controls.of(origin, node.threadContext);
        isAlone = surroundings.alone && !isWatched(request.source());
        Map<String, Object> description = new HashMap<>();
        description.put("indices", Arrays.asList(request.indices()));
        description.put("resolved", surroundings.names);
        description.put("params", parameters());
        description.put("controls", controls);
        description.put("policy", policy);
        description.put("window", window);
        description.put("result_window", surroundings.resultWindow);
        Object login = node.threadContext.getTransient("_opendistro_security_user_info");
        byte[] caller = Json.write(Map.of("parts", Arrays.asList(login, request.routing(), request.preference())));
        description.put(
                "caller", MessageDigests.toHexString(MessageDigests.sha256().digest(caller)));
        user = new UserSearch(request.source(), description, node.namedXContentRegistry);
    }

    boolean isBypassed() {
        return Boolean.TRUE.equals(controls.get("bypass"));
    }

    boolean isCancelled() {
        return origin.task instanceof CancellableTask && ((CancellableTask) origin.task).isCancelled();
    }

    /** Whether a search is left to the pipeline to run, if that has not yet run one. */
    boolean runsItself(boolean isOwn) {
        return !needsDisplacedPipeline() && (isOwn || !isAlone);
    }

    /** For the pipeline to run. */
    SearchRequest withSource(SearchSourceBuilder source) {
        return request.source(source);
    }

    /** A search of ours, in the same surroundings, which our own processors will let pass. */
    SearchRequest internalSearch(SearchSourceBuilder source) {
        // UBI logs the search around ours.
        List<SearchExtBuilder> exts =
                source.ext().stream().filter(ext -> !isUbi(ext)).collect(Collectors.toList());
        SearchRequest internal = new Origin.InternalSearch(request)
                .source(source.shallowCopy().ext(exts).searchPipelineSource(null));
        internal.setParentTask(surroundings.task);
        if (needsDisplacedPipeline()) {
            return internal.pipeline(surroundings.displaced);
        } else if (isAlone && !surroundings.normalises) {
            return internal.pipeline("_none");
        }
        internal.source().searchPipelineSource(origin.inlinePipeline());
        return internal.pipeline(surroundings.pipeline);
    }

    /** For the pipeline to run when the page is ready. It wakes no shard, unless a point in time names them. */
    SearchRequest searchOfNothing() {
        SearchSourceBuilder nothing = new SearchSourceBuilder().query(new MatchNoneQueryBuilder());
        if (user.source.pointInTimeBuilder() == null) {
            request.indices(NO_INDEX).indicesOptions(IndicesOptions.lenientExpandOpen());
        }
        return request.source(
                nothing.size(0).trackTotalHits(false).pointInTimeBuilder(user.source.pointInTimeBuilder()));
    }

    /** What the URL said that the body does not. Our own pipeline, alone, is as good as none. */
    private Map<String, String> parameters() {
        Map<String, String> parameters = new HashMap<>();
        if (request.scroll() != null) {
            parameters.put("scroll", String.valueOf(request.scroll().keepAlive()));
        }
        if (Boolean.TRUE.equals(request.isPhaseTook())) {
            parameters.put("phase_took", "true");
        }
        if (!isAlone) {
            parameters.put("search_pipeline", String.valueOf(surroundings.pipeline));
        }
        return parameters;
    }

    /**
     * Naming our pipeline displaces the index's, without which a hybrid query's scores mean nothing. That must be
     * mended even when the service cannot be asked.
     */
    private boolean needsDisplacedPipeline() {
        QueryBuilder query = user.source.query();
        return surroundings.displaced != null
                && query != null
                && query.getName().equals("hybrid");
    }

    private static boolean isWatched(SearchSourceBuilder source) {
        return Boolean.TRUE.equals(source.verbosePipeline())
                || !source.ext().stream().allMatch(PipelineSearch::isUbi);
    }

    private static boolean isUbi(SearchExtBuilder ext) {
        return ext.getWriteableName().equals("ubi");
    }
}
