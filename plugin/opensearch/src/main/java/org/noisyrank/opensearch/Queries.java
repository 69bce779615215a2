package org.noisyrank.opensearch;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Consumer;
import org.opensearch.common.xcontent.LoggingDeprecationHandler;
import org.opensearch.common.xcontent.json.JsonXContent;
import org.opensearch.core.xcontent.NamedXContentRegistry;
import org.opensearch.core.xcontent.XContentParser;
import org.opensearch.index.query.AbstractQueryBuilder;
import org.opensearch.index.query.QueryBuilder;

/** Edits a query as JSON, since the classes of k-NN and neural search are their own plugins'. */
final class Queries {
    private Queries() {}

    /** The query with each clause of these names edited in place, or the very same if none changed. */
    static QueryBuilder edited(QueryBuilder query, Set<String> names, Consumer<Map<String, Object>> edit, NamedXContentRegistry registry) {
        String text = query == null ? "" : query.toString();
        if (names.stream().noneMatch(name -> text.contains('"' + name + '"'))) {
            return query;
        }
        byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
        Map<String, Object> tree = Json.read(bytes);
        visit(tree, names, edit);
        if (tree.equals(Json.read(bytes))) {
            return query;
        }
        try (XContentParser parser = JsonXContent.jsonXContent.createParser(registry, LoggingDeprecationHandler.INSTANCE, Json.write(tree))) {
            return AbstractQueryBuilder.parseInnerQueryBuilder(parser);
        } catch (IOException unreadable) {
            throw new UncheckedIOException(unreadable);
        }
    }

    static void raiseK(Map<String, Object> clause, int window) {
        for (Object field : clause.values()) {
            Map<String, Object> options = Json.asMap(field);
            boolean radial = options.containsKey("min_score") || options.containsKey("max_distance");
            Object k = options.get("k");
            if (!radial && k instanceof Integer && 0 < (Integer) k && (Integer) k < window) {
                options.put("k", window);
            }
        }
    }

    private static void visit(Object value, Set<String> names, Consumer<Map<String, Object>> edit) {
        if (value instanceof List) {
            ((List<?>) value).forEach(element -> visit(element, names, edit));
        }
        Json.asMap(value).forEach((key, member) -> {
            if (!key.equals("must_not")) { // A wider clause that excludes would exclude more.
                visit(member, names, edit);
            }
            if (names.contains(key) && member instanceof Map) {
                edit.accept(Json.asMap(member));
            }
        });
    }
}
