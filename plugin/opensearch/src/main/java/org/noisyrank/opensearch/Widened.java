package org.noisyrank.opensearch;

import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.opensearch.core.xcontent.NamedXContentRegistry;
import org.opensearch.index.query.BoolQueryBuilder;
import org.opensearch.index.query.QueryBuilder;
import org.opensearch.index.query.QueryBuilders;
import org.opensearch.search.builder.SearchSourceBuilder;

/** The searches that we send in place of the user's: for the window, and for the page. */
final class Widened {
    // With these, a search narrowed to a few documents would score or describe them otherwise.
    private static final Pattern INDIVISIBLE = Pattern.compile("\"(hybrid|neural\\w*|percolate|wrapper|random_score)\"");

    private final SearchSourceBuilder source;
    private final NamedXContentRegistry registry;
    private final String text;
    private final QueryBuilder query;

    Widened(Search search, int window, boolean widenKnn, NamedXContentRegistry registry) {
        this.source = search.source;
        this.registry = registry;
        text = String.valueOf(source.query()) + source.postFilter();
        QueryBuilder wider = source.query();
        if (widenKnn && (text.contains("\"knn\"") || text.contains("\"neural\""))) {
            wider = Queries.edited(wider, Set.of("knn", "neural"), clause -> Queries.raiseK(clause, window), registry);
        }
        // A hybrid query scores over as many hits as are asked for. Past the window, that would
        // make each page a part of another list.
        if (search.depth(window) > window) {
            wider = Queries.edited(wider, Set.of("hybrid"), clause -> clause.putIfAbsent("pagination_depth", window), registry);
        }
        query = wider;
    }

    /** Whether ranking on keys and then fetching the page gives what one search would. */
    boolean isDivisible() {
        return !INDIVISIBLE.matcher(text).find()
            && (source.rescores() == null || source.rescores().isEmpty())
            && source.collapse() == null
            && !Boolean.TRUE.equals(source.explain())
            && !source.profile()
            && source.terminateAfter() == 0
            && source.getDerivedFieldsObject() == null
            && !Boolean.TRUE.equals(source.verbosePipeline())
            && source.ext().stream().allMatch(ext -> ext.getWriteableName().equals("ubi"));
    }

    boolean worksOnEachHit() {
        return source.highlighter() != null || source.scriptFields() != null || text.contains("\"inner_hits\"");
    }

    /** The user's own search, paging and all, with the wider query. */
    SearchSourceBuilder inPlace() {
        return query == source.query() ? source : source.shallowCopy().query(query);
    }

    SearchSourceBuilder hits(int from, int size) {
        SearchSourceBuilder copy = source.searchAfter() == null ? source.shallowCopy() : withoutCursor();
        return copy.query(query).from(from).size(size);
    }

    /** The first hits' keys and scores, with the totals and aggregations of the whole. */
    SearchSourceBuilder keys(int size, String idField) {
        SearchSourceBuilder keys = withTheWhole(matching()).size(size).seqNoAndPrimaryTerm(true);
        keys.query(withoutInnerHits(query)).postFilter(withoutInnerHits(source.postFilter()));
        return idField == null ? keys.fetchSource(false) : keys.storedField("_none_").docValueField(idField);
    }

    /** These hits only, as the user asked to see them. */
    SearchSourceBuilder page(List<Window.Key> hits) {
        BoolQueryBuilder only = QueryBuilders.boolQuery();
        hits.stream().collect(Collectors.groupingBy(hit -> hit.index)).forEach((index, some) -> {
            QueryBuilder ids = QueryBuilders.idsQuery().addIds(some.stream().map(hit -> hit.id).toArray(String[]::new));
            only.should(QueryBuilders.boolQuery().filter(QueryBuilders.termQuery("_index", index)).filter(ids));
        });
        QueryBuilder narrowed = QueryBuilders.boolQuery().must(query == null ? QueryBuilders.matchAllQuery() : query).filter(only);
        return withEachHit(matching()).query(narrowed).size(hits.size()).seqNoAndPrimaryTerm(true);
    }

    // A builder cannot forget its aggregations, its fields or its cursor, so these build it anew.
    private SearchSourceBuilder withoutCursor() {
        SearchSourceBuilder copy = withEachHit(withTheWhole(matching())).ext(source.ext()).collapse(source.collapse());
        copy.explain(source.explain()).profile(source.profile()).seqNoAndPrimaryTerm(source.seqNoAndPrimaryTerm());
        return copy.terminateAfter(source.terminateAfter());
    }

    private SearchSourceBuilder matching() {
        SearchSourceBuilder copy = new SearchSourceBuilder().postFilter(source.postFilter()).trackScores(source.trackScores());
        copy.timeout(source.timeout()).stats(source.stats()).pointInTimeBuilder(source.pointInTimeBuilder());
        each(source.sorts(), copy::sort);
        each(source.indexBoosts(), boost -> copy.indexBoost(boost.getIndex(), boost.getBoost()));
        return copy;
    }

    private SearchSourceBuilder withTheWhole(SearchSourceBuilder copy) {
        if (source.aggregations() != null) {
            each(source.aggregations().getAggregatorFactories(), copy::aggregation);
            each(source.aggregations().getPipelineAggregatorFactories(), copy::aggregation);
        }
        Optional.ofNullable(source.minScore()).ifPresent(copy::minScore);
        Optional.ofNullable(source.trackTotalHitsUpTo()).ifPresent(copy::trackTotalHitsUpTo);
        return copy.suggest(source.suggest());
    }

    private SearchSourceBuilder withEachHit(SearchSourceBuilder copy) {
        each(source.docValueFields(), field -> copy.docValueField(field.field, field.format));
        each(source.fetchFields(), field -> copy.fetchField(field.field, field.format));
        each(source.scriptFields(), field -> copy.scriptField(field.fieldName(), field.script(), field.ignoreFailure()));
        copy.fetchSource(source.fetchSource()).storedFields(source.storedFields()).highlighter(source.highlighter());
        return copy.version(source.version()).includeNamedQueriesScores(source.includeNamedQueriesScore());
    }

    private QueryBuilder withoutInnerHits(QueryBuilder given) {
        Set<String> joins = Set.of("nested", "has_child", "has_parent");
        return text.contains("\"inner_hits\"") ? Queries.edited(given, joins, clause -> clause.remove("inner_hits"), registry) : given;
    }

    private static <T> void each(Collection<T> values, Consumer<T> action) {
        if (values != null) {
            values.forEach(action);
        }
    }
}
