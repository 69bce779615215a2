package org.noisyrank.opensearch;

import static org.noisyrank.opensearch.FlowState.Phase.DONE;
import static org.noisyrank.opensearch.FlowState.Phase.FAILED;
import static org.noisyrank.opensearch.FlowState.Phase.FETCHING_BEYOND;
import static org.noisyrank.opensearch.FlowState.Phase.FETCHING_KEYS;
import static org.noisyrank.opensearch.FlowState.Phase.FETCHING_ORIGINAL;
import static org.noisyrank.opensearch.FlowState.Phase.FETCHING_PAGE;
import static org.noisyrank.opensearch.FlowState.Phase.FETCHING_TAIL;
import static org.noisyrank.opensearch.FlowState.Phase.FETCHING_WINDOW;
import static org.noisyrank.opensearch.FlowState.Phase.RANKING;

import java.util.List;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.search.SearchHit;
import org.opensearch.search.builder.SearchSourceBuilder;

/**
 * One search, from its plan to its page, as a state machine. Nothing here does I/O or keeps any state:
 * {@link SearchFlowRunner} does what each state asks for, and reports back with an event.
 *
 * <pre>
 * PLANNING ─▶ FETCHING_KEYS ───▶ RANKING ─▶ FETCHING_PAGE ─▶ DONE     two phases
 *          ─▶ FETCHING_WINDOW ─▶ RANKING ──────────────────▶ DONE     one phase
 *          ─▶ FETCHING_ORIGINAL ───────────────────────────▶ DONE     the user's own search
 * </pre>
 *
 * <p>Each route falls back on the one below it, but never after a rejection or a cancellation. Python's
 * {@code SearchFlow} takes the same steps, and both are tested against {@code tests/scenarios.yaml}.
 */
final class SearchFlow {
    private SearchFlow() {}

    static FlowState start(UserSearch search, FlowState.Environment environment) {
        FlowState state = new FlowState(search, environment);
        return search.skip == null ? state : giveUp(state, search.skip);
    }

    static FlowState next(FlowState state, FlowEvent event) {
        switch (event.kind) {
            case PLANNED:
                return planned(state, event.content(Plan.class), event.split);
            case RANKED:
                return ranked(state, event.content(Ranking.class));
            case GAVE_UP:
                return giveUp(state, event.content(Reason.class));
            case SEARCH_ANSWERED:
                return answered(state, event.content(SearchResponse.class));
            case SEARCH_FAILED:
                return failed(state, event.content(Exception.class));
            default:
                throw new IllegalArgumentException(event.kind.name());
        }
    }

    private static FlowState planned(FlowState before, Plan plan, boolean split) {
        FlowState state = before.with(next -> {
            next.plan = plan;
            next.split = split;
            next.rewrites =
                    plan.decision == null ? new Rewrites(before.search, plan, before.environment.registry) : null;
        });
        if (plan.decision != null) {
            return giveUp(state, plan.decision);
        } else if (state.search.from >= plan.window) {
            return giveUp(state, Reason.BEYOND_WINDOW);
        } else if (state.search.depth(plan.window) > state.environment.resultWindow) {
            return giveUp(state, Reason.WINDOW_REFUSED);
        }
        // In shadow mode the order is worked out afterwards, only to be logged.
        return plan.shadow ? fetchOriginal(state) : fetchWindow(state, split ? Route.TWO_PHASE : Route.ONE_PHASE);
    }

    private static FlowState answered(FlowState state, SearchResponse response) {
        switch (state.phase) {
            case FETCHING_KEYS:
                return gotWindow(state, new Window(response, state.plan.idField, state.search.collapseField()));
            case FETCHING_WINDOW:
                return gotWindow(state, new Window(response));
            case FETCHING_PAGE:
                return gotPage(state, new Window(response));
            case FETCHING_TAIL:
                return gotTail(state, new Window(response));
            case FETCHING_BEYOND:
            case FETCHING_ORIGINAL:
                return state.decision == null
                        ? shadow(state.with(next -> next.response = response))
                        : done(state, response);
            default:
                throw new IllegalStateException("no search was sent in " + state.phase);
        }
    }

    private static FlowState failed(FlowState state, Exception error) {
        if (state.phase == FETCHING_ORIGINAL) {
            return fail(state, error);
        } else if (state.isShadow()) {
            return giveUp(state, Reason.WINDOW_REFUSED);
        } else if (!Rejections.isWorthRetrying(error)) {
            return fail(state, error);
        }
        switch (state.phase) {
            case FETCHING_KEYS:
            case FETCHING_PAGE:
                return fetchWindow(state, Route.TWO_PHASE_FAILED);
            case FETCHING_TAIL:
                return done(state, state.response);
            case FETCHING_BEYOND:
                return fetchOriginal(state);
            default:
                return giveUp(state, Reason.WINDOW_REFUSED);
        }
    }

    private static FlowState shadow(FlowState state) {
        if (Rejections.ofShards(state.response) != null) {
            return giveUp(state, Reason.PARTIAL_WINDOW);
        }
        return state.environment.canSearchAgain
                ? fetchWindow(state, Route.ORIGINAL)
                : giveUp(state, Reason.WINDOW_REFUSED);
    }

    private static FlowState fetchWindow(FlowState state, Route route) {
        int depth = state.search.depth(state.plan.window);
        boolean split = state.split && route != Route.TWO_PHASE_FAILED;
        return state.to(split ? FETCHING_KEYS : FETCHING_WINDOW, next -> {
            next.route = route;
            next.split = split;
            next.request = split ? state.rewrites.keys(depth, state.plan.idField) : state.rewrites.hits(0, depth);
        });
    }

    private static FlowState gotWindow(FlowState before, Window window) {
        UserSearch search = before.search;
        int start = search.hasCursor() ? window.after(search.source.searchAfter(), before.plan.window) : search.from;
        FlowState state = before.with(next -> {
            next.window = window;
            next.start = start;
        });
        if (!window.isComplete()) {
            return gotPartialWindow(state);
        } else if (state.split && !state.isShadow() && !window.isWhole(search.depth(state.plan.window))) {
            return fetchWindow(state, Route.TWO_PHASE_FAILED);
        }
        return start >= state.plan.window ? giveUp(state, Reason.BEYOND_WINDOW) : state.to(RANKING, next -> {});
    }

    private static FlowState gotPartialWindow(FlowState state) {
        Exception rejection = Rejections.ofShards(state.window.response);
        if (rejection == null) {
            return giveUp(state, Reason.PARTIAL_WINDOW);
        } else if (state.isShadow()) {
            return giveUp(state, Reason.WINDOW_REFUSED);
        } else if (state.split || state.search.hasCursor()) {
            return fail(state, rejection);
        }
        // What the other shards found is what the user's own search would get.
        return cutInOriginalOrder(state.with(next -> next.decision = new Decision(Reason.PARTIAL_WINDOW)));
    }

    private static FlowState ranked(FlowState before, Ranking ranking) {
        FlowState state = before.with(next -> {
            next.ranking = ranking;
            next.decision = ranking.decision;
        });
        // A few hits are all that there is, so the user's own search need not be sent for them.
        boolean isWhole = ranking.decision.reason == null || ranking.decision.reason.equals("few_hits");
        if (state.isShadow() || !isWhole) {
            return giveUp(state, ranking.decision);
        } else if (!state.split) {
            return finishPage(state, state.window.hits(ranking.picks), 0);
        }
        List<Window.Key> page = state.rankedKeys();
        // With custom routing, two documents of one index can have the same id.
        return state.window.hasTwinOf(page)
                ? fetchWindow(state, Route.TWO_PHASE_FAILED)
                : send(state, FETCHING_PAGE, state.rewrites.page(page));
    }

    private static FlowState gotPage(FlowState state, Window fetched) {
        Exception rejection = Rejections.ofShards(fetched.response);
        if (rejection != null) {
            return fail(state, rejection);
        }
        boolean sequenceNumbers = Boolean.TRUE.equals(state.search.source.seqNoAndPrimaryTerm());
        SearchHit[] page = fetched.as(state.rankedKeys(), sequenceNumbers, state.search.parts);
        return page == null
                ? fetchWindow(state, Route.TWO_PHASE_FAILED)
                : finishPage(state, page, fetched.response.getTook().millis());
    }

    private static FlowState finishPage(FlowState state, SearchHit[] hits, long moreMillis) {
        Window window = state.window;
        SearchHit[] page = window.placed(hits, state.start, state.ranking.scores);
        SearchResponse response = Responses.withHits(window.afterCursor(state.search, state.start), page, moreMillis);
        int lacking = state.search.size - page.length;
        // Another processor may have cut the window short, as truncate_hits does.
        if (state.start > 0
                && lacking > 0
                && window.total() != window.keys.size()
                && state.environment.canSearchAgain) {
            SearchSourceBuilder tail = state.rewrites.hits(state.start + page.length, lacking);
            return send(state.with(next -> next.response = response), FETCHING_TAIL, tail);
        }
        return done(state, response);
    }

    private static FlowState gotTail(FlowState state, Window tail) {
        Exception rejection = Rejections.ofShards(tail.response);
        if (rejection != null) {
            return fail(state, rejection);
        } else if (!tail.isComplete()) {
            return done(state, state.response);
        }
        SearchHit[] page = Responses.joined(
                state.response.getHits().getHits(), tail.response.getHits().getHits());
        return done(state, Responses.withHits(state.response, page, 0));
    }

    private static FlowState giveUp(FlowState state, Reason reason) {
        return giveUp(state, new Decision(reason));
    }

    /** Serves OpenSearch's own order, for the reason that the decision gives. */
    private static FlowState giveUp(FlowState before, Decision decision) {
        FlowState state = before.with(next -> {
            next.decision = decision;
            next.route = Route.ORIGINAL;
        });
        if (state.isShadow()) {
            return state.response == null ? fetchOriginal(state) : done(state, state.response);
        } else if (state.window != null && !state.environment.canSearchAgain) {
            return cutInOriginalOrder(state);
        }
        // A page past the window must come from the same list, and so from the same wider query.
        return decision.ownReason == Reason.BEYOND_WINDOW && state.rewrites.changeTheQuery()
                ? send(state, FETCHING_BEYOND, state.rewrites.ownPage())
                : fetchOriginal(state);
    }

    private static FlowState cutInOriginalOrder(FlowState state) {
        return done(
                state,
                Responses.sliced(state.window.afterCursor(state.search, state.start), state.start, state.search.size));
    }

    private static FlowState fetchOriginal(FlowState state) {
        return send(state, FETCHING_ORIGINAL, state.search.source);
    }

    private static FlowState send(FlowState state, FlowState.Phase phase, SearchSourceBuilder request) {
        return state.to(phase, next -> next.request = request);
    }

    private static FlowState done(FlowState state, SearchResponse response) {
        return state.to(DONE, next -> next.response = response);
    }

    private static FlowState fail(FlowState state, Exception error) {
        return state.to(FAILED, next -> next.error = error);
    }
}
