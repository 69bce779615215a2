package org.noisyrank.opensearch;

import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** The service's choice of which hits of the window make up the page. */
final class Ranking {
    final Decision decision;
    /** The page, as positions in the window. */
    final List<Integer> picks;
    /** New scores for the page, or null. */
    final List<Float> scores;
    /** What the service wants back if the search is logged, or null. */
    final Object basis;

    /** Throws unless the reply is a whole page of distinct hits. */
    Ranking(Map<String, Object> reply, int windowSize, int pageSize) {
        decision = new Decision(reply);
        basis = reply.get("basis");
        picks = ((List<?>) reply.get("order"))
                .stream().map(Integer.class::cast).collect(Collectors.toUnmodifiableList());
        require(picks.size() == pageSize);
        require(picks.stream()
                        .filter(at -> 0 <= at && at < windowSize)
                        .distinct()
                        .count()
                == pageSize);
        List<?> given = (List<?>) reply.get("scores");
        scores = given == null
                ? null
                : given.stream().map(score -> ((Number) score).floatValue()).collect(Collectors.toUnmodifiableList());
        require(scores == null || (scores.size() == pageSize && scores.stream().allMatch(Float::isFinite)));
    }

    private static void require(boolean condition) {
        if (!condition) {
            throw new IllegalArgumentException("the reply is not a page of these hits");
        }
    }
}
