package org.noisyrank.opensearch;

import java.util.List;
import java.util.function.Consumer;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.core.xcontent.NamedXContentRegistry;
import org.opensearch.search.builder.SearchSourceBuilder;

/** How far one search has got. It never changes: {@link SearchFlow} makes the next state from it. */
final class FlowState {
    /** What the flow is waiting for. In each phase named FETCHING, that is the reply to {@code request}. */
    enum Phase {
        PLANNING,
        /** The first of two phases. */
        FETCHING_KEYS,
        /** The whole window, in one phase. */
        FETCHING_WINDOW,
        RANKING,
        /** The second of two phases. */
        FETCHING_PAGE,
        /** The end of a page that lies past a window which another processor cut short. */
        FETCHING_TAIL,
        /** A page past the window, with the window's wider query. */
        FETCHING_BEYOND,
        FETCHING_ORIGINAL,
        /** The client gets {@code response}. */
        DONE,
        /** The client gets {@code error}. */
        FAILED
    }

    /** What the pipeline and the indices around a search allow. */
    static final class Environment {
        /** False for a pipeline written in the request, which only the pipeline's own search can use. */
        final boolean canSearchAgain;
        /** The least {@code max_result_window}. */
        final int resultWindow;

        final NamedXContentRegistry registry;

        Environment(boolean canSearchAgain, int resultWindow, NamedXContentRegistry registry) {
            this.canSearchAgain = canSearchAgain;
            this.resultWindow = resultWindow;
            this.registry = registry;
        }
    }

    /** The fields that a transition may set. They are explained below. */
    static final class Builder {
        Plan plan;
        Rewrites rewrites;
        boolean split;
        Route route = Route.ORIGINAL;
        SearchSourceBuilder request;
        Window window;
        int start;
        Ranking ranking;
        Decision decision;
        SearchResponse response;
        Exception error;
    }

    final UserSearch search;
    final Environment environment;
    final Phase phase;
    /** Null until the service has answered. */
    final Plan plan;

    final Rewrites rewrites;
    /** Whether the window is fetched as keys alone. */
    final boolean split;

    final Route route;
    final SearchSourceBuilder request;
    final Window window;
    /** The place in the window at which the page begins. */
    final int start;

    final Ranking ranking;
    /** In shadow mode, this is what would have been done. */
    final Decision decision;
    /** The response, as much of it as is ready. */
    final SearchResponse response;

    final Exception error;

    FlowState(UserSearch search, Environment environment) {
        this(search, environment, Phase.PLANNING, new Builder());
    }

    private FlowState(UserSearch search, Environment environment, Phase phase, Builder fields) {
        this.search = search;
        this.environment = environment;
        this.phase = phase;
        plan = fields.plan;
        rewrites = fields.rewrites;
        split = fields.split;
        route = fields.route;
        request = fields.request;
        window = fields.window;
        start = search.hasCursor() ? fields.start : search.from;
        ranking = fields.ranking;
        decision = fields.decision;
        response = fields.response;
        error = fields.error;
    }

    /** A copy in the given phase, with some fields changed. */
    FlowState to(Phase next, Consumer<Builder> change) {
        Builder fields = new Builder();
        fields.plan = plan;
        fields.rewrites = rewrites;
        fields.split = split;
        fields.route = route;
        fields.window = window;
        fields.start = start;
        fields.ranking = ranking;
        fields.decision = decision;
        fields.response = response;
        change.accept(fields);
        return new FlowState(search, environment, next, fields);
    }

    FlowState with(Consumer<Builder> change) {
        return to(phase, change);
    }

    boolean isShadow() {
        return plan != null && plan.shadow;
    }

    /** The decision that the client is told of. */
    Decision served() {
        return isShadow() ? new Decision(Reason.SHADOW) : decision;
    }

    /** How many hits of the window are on the page. */
    int pageSize() {
        return Math.max(0, Math.min(search.size, window.keys.size() - start));
    }

    List<Window.Key> rankedKeys() {
        return ranking == null ? List.of() : window.picked(ranking.picks);
    }
}
