package org.noisyrank.opensearch;

import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** What a search is made of, and whether it is known to be safe to split. {@code parts.py} explains the rules. */
final class Parts {
    private static final String UNKNOWN = "unknown";

    private final Set<String> names = new HashSet<>();

    Parts(Map<String, Object> parameters, Map<String, Object> body) {
        collect(parameters, "parameters");
        collect(body, "body");
        if (hasName(body.get("query")) || hasName(body.get("post_filter"))) {
            names.add("named_query");
        }
    }

    boolean has(String name) {
        return names.contains(name);
    }

    boolean canSplit() {
        return !has(UNKNOWN) && Rules.UNSAFE_TOGETHER.stream().noneMatch(names::containsAll);
    }

    boolean areCostly() {
        return !Collections.disjoint(names, Rules.COSTLY_PARTS);
    }

    boolean reportScores() {
        return !Collections.disjoint(names, Rules.PARTS_WITH_SCORES);
    }

    boolean needTheQuery() {
        return !Collections.disjoint(names, Rules.PARTS_THAT_NEED_THE_QUERY);
    }

    private static boolean hasName(Object query) {
        if (query instanceof List) {
            return ((List<?>) query).stream().anyMatch(Parts::hasName);
        }
        Map<String, Object> clause = Json.asMap(query);
        return clause.containsKey("_name") || clause.values().stream().anyMatch(Parts::hasName);
    }

    private void collect(Object value, Object rule) {
        if (rule instanceof String) {
            names.add((String) rule);
            collect(value, Rules.SAFE_PARTS.get(rule));
        } else if (rule instanceof Map && value instanceof List) {
            ((List<?>) value).forEach(element -> collect(element, rule));
        } else if (rule instanceof Map) {
            Map<String, Object> keys = Json.asMap(rule);
            Json.asMap(value).forEach((key, member) -> collect(member, keys.getOrDefault(key, keys.get("*"))));
        } else if (rule == null || !(Boolean.TRUE.equals(rule) || Boolean.FALSE.equals(value))) {
            names.add(UNKNOWN);
        }
    }
}
