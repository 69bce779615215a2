package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;

/** Names the fields whose exact values a search looks up, as Python's {@code looked_up_fields} does. */
final class Lookups {
    private static final Set<String> OPTIONS = Set.of("boost", "_name", "value_type");
    /** Stands for any clause that is no look-up. */
    private static final String SEARCHES = "";

    private Lookups() {}

    static List<String> fields(Map<String, Object> body) {
        Set<String> found = new TreeSet<>();
        collect(body.get("query"), found);
        collect(body.get("post_filter"), found);
        return new ArrayList<>(found);
    }

    private static void collect(Object query, Set<String> found) {
        if (query instanceof List) {
            ((List<?>) query).forEach(each -> collect(each, found));
        } else if (query != null) {
            Json.asMap(query).forEach((kind, clause) -> collect(kind, clause, found));
        }
    }

    private static void collect(String kind, Object clause, Set<String> found) {
        switch (kind) {
            case "match_all":
                break;
            case "ids":
                found.add("_id");
                break;
            case "term":
            case "terms":
                Json.asMap(clause).keySet().stream()
                        .filter(key -> !OPTIONS.contains(key))
                        .forEach(found::add);
                break;
            case "bool":
            case "constant_score":
                List.of("must", "filter", "should")
                        .forEach(name -> collect(Json.asMap(clause).get(name), found));
                break;
            default:
                found.add(SEARCHES);
        }
    }
}
