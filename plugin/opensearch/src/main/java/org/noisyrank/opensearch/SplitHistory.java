package org.noisyrank.opensearch;

import java.util.List;
import java.util.Objects;
import org.opensearch.common.cache.Cache;
import org.opensearch.common.cache.CacheBuilder;
import org.opensearch.common.unit.TimeValue;
import org.opensearch.search.SearchHit;

/** Remembers how large the hits of some indices have been, and where splitting has failed. */
final class SplitHistory {
    private final Cache<Object, Integer> hitBytes = CacheBuilder.<Object, Integer>builder()
            .setMaximumWeight(Rules.REMEMBERED_COLLECTIONS)
            .build();
    private final Cache<Object, Boolean> largeIndices = CacheBuilder.<Object, Boolean>builder()
            .setMaximumWeight(Rules.REMEMBERED_COLLECTIONS)
            .build();
    private final Cache<Object, Integer> failures = CacheBuilder.<Object, Integer>builder()
            .setMaximumWeight(Rules.REMEMBERED_COLLECTIONS)
            .setExpireAfterWrite(TimeValue.timeValueSeconds(Rules.PAUSE_SECONDS))
            .build();

    /** Whether two phases are known to be safe, and likely to be faster. */
    boolean shouldSplit(Object indices, UserSearch search, Plan plan) {
        Parts parts = search.parts;
        if (!parts.canSplit() || failures(indices, search) >= Rules.FAILED_SPLITS) {
            return false;
        }
        int size = Objects.requireNonNullElse(hitBytes.get(indices), Rules.LARGE_HIT_BYTES_WITH_ID_FIELD);
        int large = plan.idField == null ? Rules.LARGE_HIT_BYTES_WITHOUT_ID_FIELD : Rules.LARGE_HIT_BYTES_WITH_ID_FIELD;
        boolean smallPage = search.size <= Rules.LARGEST_PAGE_SHARE * plan.window;
        boolean scattered = largeIndices.get(indices) != null && plan.idField != null && !parts.needTheQuery();
        return parts.has("collapse_inner_hits") || (smallPage && (size >= large || scattered || parts.areCostly()));
    }

    /** Learns from a flow that has ended with a response. */
    void record(Object indices, FlowState done) {
        if (done.served().reason != null) {
            return;
        }
        if (done.route == Route.TWO_PHASE_FAILED) {
            failures.put(kind(indices, done.search), failures(indices, done.search) + 1);
        }
        if (new Window(done.response).total() >= Rules.MATCHES_IN_A_LARGE_INDEX) {
            largeIndices.put(indices, true);
        }
        // Only a whole source shows how much OpenSearch unpacks to fetch a hit.
        SearchHit[] hits = done.response.getHits().getHits();
        if (hits.length > 0 && !done.search.parts.has("source_filter")) {
            hitBytes.put(indices, hits[0].hasSource() ? hits[0].getSourceRef().length() : 0);
        }
    }

    private int failures(Object indices, UserSearch search) {
        return Objects.requireNonNullElse(failures.get(kind(indices, search)), 0);
    }

    /**
     * Failures are counted apart for searches that need exact scores, which replicas may not give, and for collapsed
     * ones, which lose most by a pause.
     */
    private static Object kind(Object indices, UserSearch search) {
        return List.of(indices, search.parts.reportScores(), search.parts.has("collapse_inner_hits"));
    }
}
