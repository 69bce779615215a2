package org.noisyrank.opensearch;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import org.opensearch.common.xcontent.LoggingDeprecationHandler;
import org.opensearch.common.xcontent.json.JsonXContent;
import org.opensearch.core.xcontent.NamedXContentRegistry;
import org.opensearch.core.xcontent.XContentParser;
import org.opensearch.index.query.BoolQueryBuilder;
import org.opensearch.index.query.QueryBuilder;
import org.opensearch.index.query.QueryBuilders;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.collapse.CollapseBuilder;

/** The searches that we send in place of the user's. {@code rewrite.py} builds the same ones, and gives the reasons. */
final class Rewrites {
    private static final Set<String> PAGING = Set.of("from", "size", "search_after");
    private static final Set<String> JOINS = Set.of("nested", "has_child", "has_parent");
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
            "aggregations", Rewrites::copyAggregations);

    private final UserSearch search;
    private final NamedXContentRegistry registry;
    /** The user's query, able to give a whole window. */
    private final QueryBuilder query;

    Rewrites(UserSearch search, Plan plan, NamedXContentRegistry registry) {
        this.search = search;
        this.registry = registry;
        int window = plan.window;
        QueryBuilder wider = search.source.query();
        if (plan.widenKnn) {
            wider = Queries.edited(wider, Set.of("knn", "neural"), clause -> Queries.raiseK(clause, window), registry);
        }
        // A hybrid query scores over as many hits as are asked for. Past the window, that would
        // make each page a part of another list.
        if (search.depth(window) > window) {
            wider = Queries.edited(
                    wider, Set.of("hybrid"), clause -> clause.putIfAbsent("pagination_depth", window), registry);
        }
        query = wider;
    }

    boolean changeTheQuery() {
        return query != search.source.query();
    }

    /** The user's own search, paging and all, with the wider query. */
    SearchSourceBuilder ownPage() {
        return search.source.shallowCopy().query(query);
    }

    SearchSourceBuilder hits(int from, int size) {
        SearchSourceBuilder copy = search.hasCursor() ? copyWithout(Set.of()) : search.source.shallowCopy();
        return copy.query(query).from(from).size(size);
    }

    /** The first phase: the window's keys and scores, with the totals and aggregations. */
    SearchSourceBuilder keys(int size, String idField) {
        SearchSourceBuilder keys = copyWithout(Rules.PAGE_ONLY).size(size).seqNoAndPrimaryTerm(true);
        keys.query(withoutInnerHits(query)).postFilter(withoutInnerHits(search.source.postFilter()));
        if (search.collapseField() != null) {
            keys.collapse(new CollapseBuilder(search.collapseField()));
        }
        return idField == null
                ? keys.fetchSource(false)
                : keys.storedField("_none_").docValueField(idField);
    }

    /** The second phase: only these hits, as the user asked to see them. */
    SearchSourceBuilder page(List<Window.Key> hits) {
        SearchSourceBuilder page = copyWithout(Rules.WINDOW_ONLY).query(query);
        BoolQueryBuilder filters = QueryBuilders.boolQuery();
        if (search.collapseField() != null) {
            filters.filter(inGroups(search.collapseField(), hits));
        } else if (!search.parts.needTheQuery()) {
            page.query(QueryBuilders.boolQuery().filter(withIds(hits)));
            filters.filter(inIndices(hits));
        } else if (hits.isEmpty() || search.parts.has("cross_field_highlight")) {
            filters.filter(inIndices(hits)).filter(withIds(hits));
        } else {
            QueryBuilder own = query == null ? QueryBuilders.matchAllQuery() : query;
            page.query(QueryBuilders.boolQuery().must(own).filter(withIds(hits)));
            filters.filter(inIndices(hits));
        }
        if (search.parts.has("aggregations") && page.query() == query) {
            // Without aggregations or an exact total, OpenSearch 3 cuts a lone range query short.
            page.trackTotalHits(true);
        }
        if (search.source.postFilter() != null) {
            filters.filter(search.source.postFilter());
        }
        return page.postFilter(filters).size(hits.size() + 1).seqNoAndPrimaryTerm(true);
    }

    private static QueryBuilder withIds(List<Window.Key> hits) {
        return QueryBuilders.idsQuery().addIds(hits.stream().map(hit -> hit.id).toArray(String[]::new));
    }

    private static QueryBuilder inIndices(List<Window.Key> hits) {
        Map<String, List<Window.Key>> byIndex =
                hits.stream().collect(Collectors.groupingBy(hit -> hit.index, LinkedHashMap::new, Collectors.toList()));
        if (byIndex.size() == 1) {
            return QueryBuilders.termQuery("_index", hits.get(0).index);
        }
        BoolQueryBuilder any = QueryBuilders.boolQuery();
        byIndex.forEach((index, own) -> any.should(QueryBuilders.boolQuery()
                .filter(QueryBuilders.termQuery("_index", index))
                .filter(withIds(own))));
        return any;
    }

    private static QueryBuilder inGroups(String field, List<Window.Key> hits) {
        List<Object> values =
                hits.stream().map(hit -> hit.group).filter(Objects::nonNull).collect(Collectors.toList());
        QueryBuilder named = QueryBuilders.termsQuery(field, values);
        QueryBuilder lacking = QueryBuilders.boolQuery().mustNot(QueryBuilders.existsQuery(field));
        return values.size() == hits.size()
                ? named
                : QueryBuilders.boolQuery().should(named).should(lacking);
    }

    /** A builder cannot forget its aggregations, its fields or its cursor, so this builds a new one without paging. */
    private SearchSourceBuilder copyWithout(Set<String> dropped) {
        SearchSourceBuilder copy = new SearchSourceBuilder();
        Map<String, Object> rest = new HashMap<>();
        search.json.forEach((key, value) -> {
            if (!PAGING.contains(key) && !dropped.contains(key)) {
                COPIERS.getOrDefault(key, (from, to) -> rest.put(key, value)).accept(search.source, copy);
            }
        });
        try (XContentParser parser = JsonXContent.jsonXContent.createParser(
                registry, LoggingDeprecationHandler.INSTANCE, Json.write(rest))) {
            copy.parseXContent(parser);
        } catch (IOException unreadable) {
            throw new UncheckedIOException(unreadable);
        }
        return search.hasCursor() ? copy.trackScores(false) : copy; // See Window.afterCursor.
    }

    private static void copyAggregations(SearchSourceBuilder from, SearchSourceBuilder to) {
        from.aggregations().getAggregatorFactories().forEach(to::aggregation);
        from.aggregations().getPipelineAggregatorFactories().forEach(to::aggregation);
    }

    private QueryBuilder withoutInnerHits(QueryBuilder given) {
        return search.parts.has("inner_hits")
                ? Queries.edited(given, JOINS, clause -> clause.remove("inner_hits"), registry)
                : given;
    }
}
