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
    /** The route that is to be tried first. */
    final Route route;

    private FlowEvent(Kind kind, Object content, Route route) {
        this.kind = kind;
        this.content = content;
        this.route = route;
    }

    static FlowEvent planned(Plan plan, Route route) {
        return new FlowEvent(Kind.PLANNED, plan, route);
    }

    static FlowEvent ranked(Ranking ranking) {
        return new FlowEvent(Kind.RANKED, ranking, null);
    }

    static FlowEvent gaveUp(Reason reason) {
        return new FlowEvent(Kind.GAVE_UP, reason, null);
    }

    static FlowEvent searchAnswered(SearchResponse response) {
        return new FlowEvent(Kind.SEARCH_ANSWERED, response, null);
    }

    static FlowEvent searchFailed(Exception error) {
        return new FlowEvent(Kind.SEARCH_FAILED, error, null);
    }

    <T> T content(Class<T> type) {
        return type.cast(content);
    }
}
