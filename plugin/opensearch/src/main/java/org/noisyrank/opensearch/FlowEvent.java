package org.noisyrank.opensearch;

import org.opensearch.action.search.SearchResponse;

/** Something that has happened to a search. Each kind has the fields that its factory method takes. */
final class FlowEvent {
    enum Kind {
        PLANNED,
        RANKED,
        /** The service gave no usable answer, or the plugin has a fault. */
        GAVE_UP,
        SEARCH_ANSWERED,
        SEARCH_FAILED
    }

    final Kind kind;
    private final Object content;
    /** Whether the search is to be sent in two phases. */
    final boolean split;

    private FlowEvent(Kind kind, Object content, boolean split) {
        this.kind = kind;
        this.content = content;
        this.split = split;
    }

    static FlowEvent planned(Plan plan, boolean split) {
        return new FlowEvent(Kind.PLANNED, plan, split);
    }

    static FlowEvent ranked(Ranking ranking) {
        return new FlowEvent(Kind.RANKED, ranking, false);
    }

    static FlowEvent gaveUp(Reason reason) {
        return new FlowEvent(Kind.GAVE_UP, reason, false);
    }

    static FlowEvent searchAnswered(SearchResponse response) {
        return new FlowEvent(Kind.SEARCH_ANSWERED, response, false);
    }

    static FlowEvent searchFailed(Exception error) {
        return new FlowEvent(Kind.SEARCH_FAILED, error, false);
    }

    <T> T content(Class<T> type) {
        return type.cast(content);
    }
}
