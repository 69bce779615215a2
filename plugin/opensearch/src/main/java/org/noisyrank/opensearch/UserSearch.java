package org.noisyrank.opensearch;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.sort.ScoreSortBuilder;
import org.opensearch.search.sort.SortBuilder;
import org.opensearch.search.sort.SortOrder;
import org.opensearch.search.suggest.completion.CompletionSuggestionBuilder;

/** The user's search: which page it wants, what it is made of, and whether it may be re-ordered at all. */
final class UserSearch {
    /** As it came, less our controls. */
    final SearchSourceBuilder source;

    final int from;
    final int size;
    /** Why to stand aside, if the request alone settles that. Otherwise null, and the next two are set. */
    final Reason skip;
    /** The source as JSON. An {@code ext} is only named, as its class is another plugin's. */
    final Map<String, Object> json;

    final Parts parts;

    UserSearch(SearchRequest request, boolean bypass) {
        source = request.source();
        from = Math.max(source.from(), 0);
        size = source.size() < 0 ? 10 : source.size();
        skip = bypass ? Reason.BYPASSED : request.scroll() != null ? Reason.SCROLL : reasonToStandAside();
        json = skip == null ? asJson(source) : null;
        parts = skip == null ? new Parts(Map.of("phase_took", Boolean.TRUE.equals(request.isPhaseTook())), json) : null;
    }

    /** How many hits to ask for. A cursor's page may begin anywhere in the window. */
    int depth(int window) {
        long depth = hasCursor() ? (long) window + size : Math.max(window, (long) from + size);
        return (int) Math.min(Integer.MAX_VALUE, depth);
    }

    boolean hasCursor() {
        return source.searchAfter() != null;
    }

    /** The reason to stand aside under a policy without {@code tie_breakers}, or null. */
    Reason unlessTiesAreBroken() {
        return hasCursor() ? Reason.CURSOR : sorts().size() > 1 ? Reason.SORTED : null;
    }

    boolean isRescored() {
        return source.rescores() != null && !source.rescores().isEmpty();
    }

    String collapseField() {
        return source.collapse() == null ? null : source.collapse().getField();
    }

    /** Another plugin's {@code ext}, or {@code verbose_pipeline}, means that other code watches this search. */
    boolean isWatched() {
        return Boolean.TRUE.equals(source.verbosePipeline())
                || !source.ext().stream().allMatch(ext -> ext.getWriteableName().equals("ubi"));
    }

    /** Falling score alone may be re-ordered. With other keys after it, that is the policy's choice. */
    private Reason reasonToStandAside() {
        boolean byScore = sorts().isEmpty()
                || (sorts().get(0) instanceof ScoreSortBuilder && sorts().get(0).order() == SortOrder.DESC);
        Set<Reason> reasons = EnumSet.noneOf(Reason.class);
        Map.of(
                        Reason.CURSOR,
                        hasCursor(),
                        Reason.SLICE,
                        source.slice() != null,
                        Reason.SIZE_ZERO,
                        source.size() == 0,
                        Reason.SORTED,
                        !byScore || sorts().size() > 1,
                        Reason.NO_IDS,
                        source.storedFields() != null && !source.storedFields().fetchFields(),
                        Reason.COMPLETION,
                        completionDependsOnPaging())
                .forEach((reason, applies) -> reasons.addAll(applies ? Set.of(reason) : Set.of()));
        boolean onlyTies = byScore && Set.of(Reason.CURSOR, Reason.SORTED).containsAll(reasons);
        return onlyTies && (!hasCursor() || isValidCursor())
                ? null
                : reasons.iterator().next();
    }

    /** OpenSearch can mix a completion's documents up with the hits, depending on {@code from} and {@code size}. */
    private boolean completionDependsOnPaging() {
        boolean completes = source.suggest() != null
                && source.suggest().getSuggestions().values().stream()
                        .anyMatch(CompletionSuggestionBuilder.class::isInstance);
        boolean scoredOnFetch = (sorts().size() > 1 && source.trackScores()) || Boolean.TRUE.equals(source.explain());
        return completes && (scoredOnFetch || isRescored() || source.collapse() != null);
    }

    /** The window is fetched without the cursor, which would hide OpenSearch's refusal of a bad one. */
    private boolean isValidCursor() {
        int keys = sorts().size();
        return keys > 1 && source.searchAfter().length == keys && from == 0 && source.collapse() == null;
    }

    private List<SortBuilder<?>> sorts() {
        return source.sorts() == null ? List.of() : source.sorts();
    }

    private static Map<String, Object> asJson(SearchSourceBuilder source) {
        try {
            Map<String, Object> json = Json.fields(source.shallowCopy().ext(List.of())::innerToXContent);
            json.remove("search_pipeline"); // It names the pipeline that we are in.
            json.put(
                    "ext",
                    source.ext().stream().collect(Collectors.toMap(SearchExtBuilder::getWriteableName, ext -> true)));
            return json;
        } catch (IOException unwritable) {
            throw new UncheckedIOException(unwritable);
        }
    }
}
