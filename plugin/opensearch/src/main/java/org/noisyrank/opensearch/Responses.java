package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.search.SearchResponseSections;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.SearchHit;
import org.opensearch.search.SearchHits;
import org.opensearch.search.aggregations.InternalAggregations;
import org.opensearch.search.internal.InternalSearchResponse;
import org.opensearch.search.profile.SearchProfileShardResults;

/** Responses are immutable. These build a new one that loses nothing but the surplus hits. */
final class Responses {
    private Responses() {}

    static boolean isLabelled(SearchResponse response) {
        return response.getInternalResponse().getSearchExtBuilders().stream().anyMatch(NoisyRankExt.class::isInstance);
    }

    static SearchHit[] page(SearchHit[] fetched, Plan plan, Answer answer) {
        SearchHit[] page = new SearchHit[plan.pageSize(fetched.length)];
        for (int at = 0; at < page.length; at++) {
            page[at] = fetched[answer.order == null ? plan.start() + at : answer.order[at]];
            if (answer.scores != null) {
                page[at].score(answer.scores[at]);
            }
        }
        return page;
    }

    static SearchResponse rebuild(SearchResponse old, SearchHit[] page, Map<String, Object> report) {
        SearchResponseSections sections = old.getInternalResponse();
        List<SearchExtBuilder> exts = new ArrayList<>(sections.getSearchExtBuilders());
        if (report != null) {
            exts.add(new NoisyRankExt(report));
        }
        InternalSearchResponse inner = new InternalSearchResponse(
            withHits(old.getHits(), page),
            (InternalAggregations) sections.aggregations(),
            sections.suggest(),
            sections.profile().isEmpty() ? null : new SearchProfileShardResults(sections.profile()),
            sections.timedOut(),
            sections.terminatedEarly(),
            sections.getNumReducePhases(),
            exts,
            sections.getProcessorResult()
        );
        return new SearchResponse(
            inner,
            old.getScrollId(),
            old.getTotalShards(),
            old.getSuccessfulShards(),
            old.getSkippedShards(),
            old.getTook().millis(),
            old.getPhaseTook(),
            old.getShardFailures(),
            old.getClusters(),
            old.pointInTimeId()
        );
    }

    private static SearchHits withHits(SearchHits old, SearchHit[] page) {
        List<SearchHit> fetched = Arrays.asList(old.getHits());
        Object[] values = old.getCollapseValues();
        if (values != null && values.length == fetched.size()) {
            values = Arrays.stream(page).map(hit -> old.getCollapseValues()[fetched.indexOf(hit)]).toArray();
        }
        return new SearchHits(page, old.getTotalHits(), old.getMaxScore(), old.getSortFields(), old.getCollapseField(), values);
    }
}
