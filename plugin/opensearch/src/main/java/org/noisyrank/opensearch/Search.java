package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.support.IndicesOptions;
import org.opensearch.index.query.MatchNoneQueryBuilder;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.sort.ScoreSortBuilder;
import org.opensearch.search.sort.SortBuilder;
import org.opensearch.search.sort.SortOrder;

/** The user's search: which page it wants, of which indices, and whether it may be re-ordered at all. */
final class Search {
    /** No index may have a # in its name. */
    private static final String NO_INDEX = "noisyrank#answered";

    /** What the pipeline goes on to run. */
    final SearchRequest request;
    /** As it came, less our controls. Other processors are given a copy. */
    final SearchSourceBuilder source;
    final int from;
    final int size;
    final Map<String, Object> ubi;
    final Surroundings surroundings;
    /** Why to stand aside, where the request alone settles that. */
    final String skip;
    private final Map<String, Object> errand = new HashMap<>();

    Search(SearchRequest request, Map<String, Object> controls, String policy, int window, Parameters node) {
        this.request = request;
        source = request.source();
        from = Math.max(source.from(), 0);
        size = source.size() < 0 ? 10 : source.size();
        ubi = Controls.ubi(source);
        skip = Boolean.TRUE.equals(controls.get("bypass")) ? "bypassed" : reasonToStandAside();
        surroundings = new Surroundings(request, node);
        errand.put("indices", source.pointInTimeBuilder() == null ? Arrays.asList(request.indices()) : List.of("_pit"));
        errand.putAll(Map.of("resolved", surroundings.names, "controls", controls, "window", window));
        errand.put("policy", policy);
        errand.put("ubi", ubi);
        errand.put("sorted", hasCursor() ? "cursor" : sorts().size() > 1 ? "sorted" : null);
    }

    /** What the service must know to plan it. That is the same for every page. */
    Map<String, Object> errand() {
        return new HashMap<>(errand);
    }

    int stop() {
        return (int) Math.min(Integer.MAX_VALUE, (long) from + size);
    }

    /** How many hits to ask for. A cursor's page may begin anywhere in the window. */
    int depth(int window) {
        return hasCursor() ? (int) Math.min(Integer.MAX_VALUE, (long) window + size) : Math.max(window, stop());
    }

    boolean hasCursor() {
        return source.searchAfter() != null;
    }

    boolean rescored() {
        return source.rescores() != null && !source.rescores().isEmpty();
    }

    /** Naming our pipeline displaces the index's, without which a hybrid query's scores mean nothing. */
    boolean needsDisplacedPipeline() {
        return surroundings.displaced != null && source.query() != null && source.query().getName().equals("hybrid");
    }

    /** A search of ours, in the same surroundings, which our own processors will let pass. */
    SearchRequest with(SearchSourceBuilder ours) {
        List<SearchExtBuilder> exts = new ArrayList<>(ours.ext());
        exts.removeIf(ext -> ext.getWriteableName().equals("ubi")); // It logs the search around ours.
        boolean needless = surroundings.alone && !surroundings.normalises;
        String pipeline = needsDisplacedPipeline() ? surroundings.displaced : needless ? "_none" : surroundings.pipeline;
        if (!pipeline.equals("_none")) {
            exts.add(new NoisyRankExt(Controls.OUR_OWN));
        }
        SearchRequest copy = new SearchRequest(request).source(ours.ext(exts)).pipeline(pipeline);
        copy.setParentTask(surroundings.task);
        return copy;
    }

    /** For the pipeline to run when the answer is known already. It wakes no shard, unless a point in time names them. */
    SearchRequest nothing() {
        SearchSourceBuilder nothing = new SearchSourceBuilder().query(new MatchNoneQueryBuilder());
        if (source.pointInTimeBuilder() == null) {
            request.indices(NO_INDEX).indicesOptions(IndicesOptions.lenientExpandOpen());
        }
        return request.source(nothing.size(0).trackTotalHits(false).pointInTimeBuilder(source.pointInTimeBuilder()));
    }

    /** Falling score alone may be re-ordered. With other keys after it, that is the policy's choice. */
    private String reasonToStandAside() {
        boolean byScore = sorts().isEmpty() || (sorts().get(0) instanceof ScoreSortBuilder && sorts().get(0).order() == SortOrder.DESC);
        if (request.scroll() != null) return "scroll";
        if (hasCursor() && (!byScore || sorts().size() < 2 || from > 0)) return "cursor";
        if (source.slice() != null) return "slice";
        if (source.size() == 0) return "size_zero";
        if (!byScore) return "sorted";
        if (source.storedFields() != null && !source.storedFields().fetchFields()) return "no_ids";
        return null;
    }

    private List<SortBuilder<?>> sorts() {
        return source.sorts() == null ? List.of() : source.sorts();
    }
}
