package org.noisyrank.opensearch;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiConsumer;
import org.opensearch.common.xcontent.LoggingDeprecationHandler;
import org.opensearch.common.xcontent.json.JsonXContent;
import org.opensearch.core.xcontent.NamedXContentRegistry;
import org.opensearch.core.xcontent.XContentParser;
import org.opensearch.search.builder.SearchSourceBuilder;

/** Keys to drop from the user's search, and keys to set. What they leave alone stays the same object if it can. */
final class Edits {
    /** Parsing one of these into a builder replaces it, and changes nothing that its copies share. */
    private static final Set<String> REPLACEABLE = Set.of("from", "size", "query");
    /** The parts that are copied as objects. Any other is copied through its JSON. */
    private static final Map<String, BiConsumer<SearchSourceBuilder, SearchSourceBuilder>> COPIERS = Map.of(
            "query", (from, to) -> to.query(from.query()),
            "post_filter", (from, to) -> to.postFilter(from.postFilter()),
            "sort", (from, to) -> from.sorts().forEach(to::sort),
            "highlight", (from, to) -> to.highlighter(from.highlighter()),
            "suggest", (from, to) -> to.suggest(from.suggest()),
            "collapse", (from, to) -> to.collapse(from.collapse()),
            "pit", (from, to) -> to.pointInTimeBuilder(from.pointInTimeBuilder()),
            "ext", (from, to) -> to.ext(from.ext()),
            "aggregations", Edits::copyAggregations);

    private final List<?> drop;
    private final Map<String, Object> set;

    Edits(Map<String, Object> given) {
        drop = Json.asList(given.get("drop"));
        set = Json.asMap(given.get("set"));
    }

    /** A builder cannot forget its aggregations, its fields or its cursor, so most edits need a new one. */
    SearchSourceBuilder applyTo(UserSearch user) {
        if (drop.isEmpty() && REPLACEABLE.containsAll(set.keySet())) {
            return parsed(set, user.source.shallowCopy(), user);
        }
        SearchSourceBuilder copy = new SearchSourceBuilder();
        Map<String, Object> asJson = new HashMap<>(set);
        user.body.forEach((key, value) -> {
            if (!drop.contains(key) && !set.containsKey(key)) {
                COPIERS.getOrDefault(key, (from, to) -> asJson.put(key, value)).accept(user.source, copy);
            }
        });
        return parsed(asJson, copy, user);
    }

    private static SearchSourceBuilder parsed(Map<String, Object> json, SearchSourceBuilder into, UserSearch user) {
        try (XContentParser parser = JsonXContent.jsonXContent.createParser(
                new WithOwnQueries(user), LoggingDeprecationHandler.INSTANCE, Json.write(json))) {
            into.parseXContent(parser);
            return into;
        } catch (IOException unreadable) {
            throw new UncheckedIOException(unreadable);
        }
    }

    private static void copyAggregations(SearchSourceBuilder from, SearchSourceBuilder to) {
        from.aggregations().getAggregatorFactories().forEach(to::aggregation);
        from.aggregations().getPipelineAggregatorFactories().forEach(to::aggregation);
    }

    /** Parses what the node does, and a reference to one of the user's queries as that very object. */
    private static final class WithOwnQueries extends NamedXContentRegistry {
        private final UserSearch user;

        WithOwnQueries(UserSearch user) {
            super(List.of());
            this.user = user;
        }

        @Override
        public <T, C> T parseNamedObject(Class<T> kind, String name, XContentParser parser, C context)
                throws IOException {
            if (!name.equals("noisyrank_own")) {
                return user.registry.parseNamedObject(kind, name, parser, context);
            }
            boolean isQuery = parser.map().get("part").equals("query");
            return kind.cast(isQuery ? user.source.query() : user.source.postFilter());
        }
    }
}
