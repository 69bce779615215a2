package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.index.seqno.SequenceNumbers;
import org.opensearch.search.DocValueFormat;
import org.opensearch.search.SearchHit;

/** The response that the service has chosen, as references to the results and their hits. */
final class Page {
    private static final Set<String> OUTCOMES = Set.of("reranked", "already_fair", "relaxed", "skipped", "fallback");

    /** The response's {@code ext.noisyrank}. */
    final Map<String, Object> report;

    private final int result;
    /** Null leaves the result's response as it is. */
    private final List<Place> places;

    private final float maxScore;

    Page(Map<String, Object> given) {
        report = Json.asMap(given.get("report"));
        result = (Integer) given.get("result");
        maxScore = Json.asScore(given.get("max_score"));
        places = given.containsKey("hits") ? new ArrayList<>() : null;
        for (Object hit : Json.asList(given.get("hits"))) {
            places.add(new Place(Json.asList(hit)));
        }
        if (!OUTCOMES.contains((String) report.get("outcome"))) {
            throw new IllegalArgumentException("the page has no outcome");
        }
    }

    /** It throws, having changed nothing, unless it names distinct hits. */
    SearchResponse assemble(List<Result> results) {
        SearchResponse response = results.get(result).response;
        if (places == null) {
            return Objects.requireNonNull(response);
        }
        SearchHit[] page =
                places.stream().map(place -> find(results, place.hit)).toArray(SearchHit[]::new);
        Object[][] sorts = places.stream()
                .map(place -> place.sort == null
                        ? new Object[0]
                        : find(results, place.sort).getSortValues())
                .toArray(Object[][]::new);
        if (places.stream().map(place -> place.hit).distinct().count() < page.length) {
            throw new IllegalArgumentException("the page has a hit twice");
        }
        for (int at = 0; at < page.length; at++) {
            places.get(at).fill(page[at], sorts[at]);
        }
        long moreMillis = places.stream()
                .map(place -> (Integer) place.hit.get(0))
                .distinct()
                .filter(number -> number != result)
                .mapToLong(number -> results.get(number).response.getTook().millis())
                .sum();
        return Responses.withHits(response, page, maxScore, moreMillis);
    }

    private static SearchHit find(List<Result> results, List<?> reference) {
        return results.get((Integer) reference.get(0)).hits[(Integer) reference.get(1)];
    }

    /** One place on the page: its hit, and what that takes from being there. */
    private static final class Place {
        final List<?> hit;
        final List<?> sort;
        private final float score;
        private final boolean hasSequenceNumber;

        Place(List<?> given) {
            hit = (List<?>) given.get(0);
            score = Json.asScore(given.get(1));
            sort = (List<?>) given.get(2);
            hasSequenceNumber = (Boolean) given.get(3);
        }

        void fill(SearchHit found, Object[] sortValues) {
            DocValueFormat[] asTheyAre = new DocValueFormat[sortValues.length];
            Arrays.fill(asTheyAre, DocValueFormat.RAW);
            found.sortValues(sortValues, asTheyAre);
            found.score(score);
            if (!hasSequenceNumber) {
                found.setSeqNo(SequenceNumbers.UNASSIGNED_SEQ_NO);
                found.setPrimaryTerm(SequenceNumbers.UNASSIGNED_PRIMARY_TERM);
            }
        }
    }
}
