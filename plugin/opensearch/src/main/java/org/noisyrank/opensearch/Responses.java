package org.noisyrank.opensearch;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.search.SearchResponseSections;
import org.opensearch.core.common.io.stream.StreamOutput;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.SearchHit;
import org.opensearch.search.SearchHits;
import org.opensearch.search.aggregations.InternalAggregations;
import org.opensearch.search.internal.InternalSearchResponse;
import org.opensearch.search.profile.SearchProfileShardResults;

/** Responses are immutable. These build a new one that loses nothing but the surplus hits. */
final class Responses {
    private Responses() {}

    static SearchResponse withHits(SearchResponse old, SearchHit[] page, float maxScore, long moreMillis) {
        SearchHits all = old.getHits();
        List<SearchHit> fetched = Arrays.asList(all.getHits());
        Object[] values = all.getCollapseValues();
        if (values != null && values.length == fetched.size() && fetched.containsAll(Arrays.asList(page))) {
            values = Arrays.stream(page)
                    .map(hit -> all.getCollapseValues()[fetched.indexOf(hit)])
                    .toArray();
        }
        SearchHits hits =
                new SearchHits(page, all.getTotalHits(), maxScore, all.getSortFields(), all.getCollapseField(), values);
        return rebuild(old, hits, old.getInternalResponse().getSearchExtBuilders(), moreMillis);
    }

    static SearchResponse labelled(SearchResponse old, Map<String, Object> report) {
        List<SearchExtBuilder> exts = withoutOurs(old.getInternalResponse().getSearchExtBuilders());
        exts.add(new NoisyRankExt(report));
        return rebuild(old, old.getHits(), exts, 0);
    }

    private static List<SearchExtBuilder> withoutOurs(List<SearchExtBuilder> exts) {
        List<SearchExtBuilder> others = new ArrayList<>(exts);
        others.removeIf(NoisyRankExt.class::isInstance);
        return others;
    }

    private static SearchResponse rebuild(
            SearchResponse old, SearchHits hits, List<SearchExtBuilder> exts, long moreMillis) {
        SearchResponseSections sections = old.getInternalResponse();
        InternalSearchResponse inner =
                new InternalSearchResponse(
                        hits,
                        (InternalAggregations) sections.aggregations(),
                        sections.suggest(),
                        sections.profile().isEmpty() ? null : new SearchProfileShardResults(sections.profile()),
                        sections.timedOut(),
                        sections.terminatedEarly(),
                        sections.getNumReducePhases(),
                        exts,
                        sections.getProcessorResult()) {
                    /** gRPC refuses a response that lists any {@code ext}. REST does not ask, and so still has ours. */
                    @Override
                    public List<SearchExtBuilder> getSearchExtBuilders() {
                        return withoutOurs(exts);
                    }

                    /** Whoever reads this from the wire may not have the plugin, so our {@code ext} stays behind. */
                    @Override
                    public void writeTo(StreamOutput out) throws IOException {
                        List<SearchExtBuilder> theirs = withoutOurs(exts);
                        if (theirs.size() == exts.size()) {
                            super.writeTo(out);
                        } else {
                            ((InternalSearchResponse)
                                            rebuild(old, hits(), theirs, 0).getInternalResponse())
                                    .writeTo(out);
                        }
                    }
                };
        return new SearchResponse(
                inner,
                old.getScrollId(),
                old.getTotalShards(),
                old.getSuccessfulShards(),
                old.getSkippedShards(),
                old.getTook().millis() + moreMillis,
                old.getPhaseTook(),
                old.getShardFailures(),
                old.getClusters(),
                old.pointInTimeId());
    }
}
