package org.noisyrank.opensearch;

import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;

/** The rules of the search flow. They are Python's {@code rules.json}, and {@code rules.py} explains each. */
final class Rules {
    private static final Map<String, Object> ALL = read();

    static final int PROTOCOL = (Integer) ALL.get("protocol");
    static final int LARGE_HIT_BYTES_WITH_ID_FIELD =
            threshold("large_hit_bytes_with_id_field").intValue();
    static final int LARGE_HIT_BYTES_WITHOUT_ID_FIELD =
            threshold("large_hit_bytes_without_id_field").intValue();
    static final int MATCHES_IN_A_LARGE_INDEX =
            threshold("matches_in_a_large_index").intValue();
    static final double LARGEST_PAGE_SHARE = threshold("largest_page_share").doubleValue();
    static final int FAILED_SPLITS = threshold("failed_splits").intValue();
    static final int PAUSE_SECONDS = threshold("pause_seconds").intValue();
    static final int REMEMBERED_COLLECTIONS =
            threshold("remembered_collections").intValue();
    static final float SCORE_TOLERANCE = threshold("score_tolerance").floatValue();

    static final List<?> RETRIED_STATUSES = (List<?>) ALL.get("retried_statuses");
    static final Set<String> RETRIED_ERRORS = names(ALL.get("retried_errors"));
    static final Set<String> REJECTIONS = Json.asMap(ALL.get("rejections")).keySet();
    static final Set<String> PAGE_ONLY = names(ALL.get("page_only"));
    static final Set<String> WINDOW_ONLY = names(ALL.get("window_only"));
    static final Set<String> COSTLY_PARTS = names(ALL.get("costly_parts"));
    static final Set<String> PARTS_WITH_SCORES = names(ALL.get("parts_with_scores"));
    static final Set<String> PARTS_THAT_NEED_THE_QUERY = names(ALL.get("parts_that_need_the_query"));
    static final List<Set<String>> UNSAFE_TOGETHER =
            ((List<?>) ALL.get("unsafe_together")).stream().map(Rules::names).collect(Collectors.toList());
    static final Map<String, Object> SAFE_PARTS = Json.asMap(ALL.get("safe_parts"));

    private Rules() {}

    private static Number threshold(String name) {
        return (Number) Json.asMap(ALL.get("thresholds")).get(name);
    }

    private static Set<String> names(Object list) {
        return ((List<?>) list).stream().map(String.class::cast).collect(Collectors.toUnmodifiableSet());
    }

    private static Map<String, Object> read() {
        try (InputStream file = Rules.class.getResourceAsStream("/rules.json")) {
            return Json.read(file.readAllBytes());
        } catch (IOException unreadable) {
            throw new UncheckedIOException(unreadable);
        }
    }
}
