package org.noisyrank.opensearch;

import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.support.ContextPreservingActionListener;
import org.opensearch.core.action.ActionListener;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.SearchHit;
import org.opensearch.search.builder.SearchSourceBuilder;

/**
 * One search, from its plan to its page. Nothing here blocks.
 *
 * <p>The window and the page are searches of our own, sent as the caller, so that one that fails can
 * be followed by the user's own. The pipeline then runs a search for nothing. Where no hit can fail,
 * or other processors must see the real search, the pipeline's own is widened instead.
 */
final class Course {
    static final String ATTRIBUTE = "noisyrank.plan";
    /** For a search that is not ours to handle. */
    static final Object NONE = new Object();
    private static final SearchHit[] NO_HITS = {};

    final Search search;
    final Map<String, Object> report = new LinkedHashMap<>();
    /** Null if the service was not asked, or did not answer. */
    Service.Plan plan;

    private final Service service;
    private final Parameters node;
    private final long began = System.nanoTime();
    private final Map<String, Object> shadow = new HashMap<>();
    private Widened wide;
    private int start;
    /** Whichever of our two processors is waiting. */
    private ActionListener<SearchRequest> beforeSearch;
    private ActionListener<SearchResponse> afterSearch;
    /** The page, if it was ready before the pipeline's own search. */
    private SearchResponse answer;
    private boolean inPlace;
    private SearchResponse widenedInPlace;

    Course(Search search, Service service, Parameters node) {
        this.search = search;
        this.service = service;
        this.node = node;
        start = search.from;
    }

    void begin(ActionListener<SearchRequest> listener) {
        beforeSearch = listener;
        if (search.skip != null) {
            own("skipped", search.skip);
        } else {
            service.plan(search.errand(), node, guarded(this::planned), guarded(this::fallBack));
        }
    }

    /** Gives the response for the client, from that of the search that the pipeline ran. */
    void end(SearchResponse response, ActionListener<SearchResponse> listener) {
        beforeSearch = null;
        afterSearch = listener;
        if (inPlace) {
            widenedInPlace = response;
            guarded(this::cut).accept(new Window(response, null));
        } else {
            deliver(answer == null ? response : answer);
        }
    }

    private void planned(Service.Plan given) {
        plan = given;
        report.put("outcome", null); // So that it comes first.
        report.putAll(plan.report);
        if (plan.report.containsKey("outcome")) {
            own((String) report.get("outcome"), (String) report.get("reason"));
            return;
        }
        wide = new Widened(search, plan.window, plan.widenKnn, node.namedXContentRegistry);
        Surroundings around = search.surroundings;
        int depth = search.depth(plan.window);
        boolean divisible = around.alone && wide.isDivisible() && 2L * search.size <= plan.window;
        if (search.from >= plan.window) {
            own("skipped", "beyond_window");
        } else if (depth > around.resultWindow || (plan.shadow && around.pipeline == null)) {
            fallBack("window_refused");
        } else if (divisible && ((plan.idField != null && service.hasLargeHits(search)) || wide.worksOnEachHit())) {
            send(wide.keys(depth, plan.idField), plan.idField, this::fetch, this::inOne);
        } else if (plan.shadow || search.needsDisplacedPipeline() || (around.alone && wide.worksOnEachHit())) {
            inOne();
        } else {
            inPlace = true;
            beforeSearch.onResponse(search.request.source(wide.hits(0, depth)));
        }
    }

    private void inOne() {
        send(wide.hits(0, search.depth(plan.window)), null, this::cut, () -> fallBack("window_refused"));
    }

    /** Cuts the page from a window of whole hits. */
    private void cut(Window window) {
        rank(window, order -> {
            SearchHit[] page = window.placed(window.hits(order.picks), start, order.scores);
            Consumer<SearchHit[]> with = rest -> deliver(Responses.withHits(window.response, Responses.joined(page, rest), 0));
            int lacking = search.size - page.length;
            // Another processor may have cut the window short, as truncate_hits does.
            if (start > 0 && lacking > 0 && !window.hasAll() && search.surroundings.pipeline != null) {
                SearchSourceBuilder tail = wide.hits(start + page.length, lacking);
                send(tail, null, rest -> with.accept(rest.response.getHits().getHits()), () -> with.accept(NO_HITS));
            } else {
                with.accept(NO_HITS);
            }
        });
    }

    /** Ranks a window of keys, and fetches only the page. If that has changed since, one search will do. */
    private void fetch(Window window) {
        if (window.keys.stream().anyMatch(key -> key.id == null)) {
            inOne();
            return;
        }
        rank(window, order -> {
            List<Window.Key> ranked = window.picked(order.picks);
            if (ranked.isEmpty()) {
                deliver(Responses.withHits(window.response, NO_HITS, 0));
                return;
            }
            send(wide.page(ranked), null, fetched -> {
                SearchHit[] page = fetched.as(ranked, Boolean.TRUE.equals(search.source.seqNoAndPrimaryTerm()));
                if (page == null) {
                    inOne();
                } else {
                    long took = fetched.response.getTook().millis();
                    deliver(Responses.withHits(window.response, window.placed(page, start, order.scores), took));
                }
            }, this::inOne);
        });
    }

    private void rank(Window window, Consumer<Service.Order> then) {
        int place = search.hasCursor() ? window.after(search.source.searchAfter()) : search.from;
        start = place < 0 ? window.keys.size() : place;
        if (!window.isComplete()) {
            fallBack("partial_window");
            return;
        }
        if (place < 0 || place >= plan.window) {
            own("skipped", "beyond_window");
            return;
        }
        Map<String, Object> errand = errand();
        errand.putAll(Map.of("hits", Window.listed(window.keys), "by_rank", search.rescored()));
        int pageSize = Math.max(0, Math.min(search.size, window.keys.size() - start));
        service.rank(plan, errand, window.keys.size(), pageSize, node, guarded(order -> {
            if (plan.shadow) {
                shadow.put("shadow", Window.listed(window.picked(order.picks)));
            }
            if (plan.shadow || order.reason != null) {
                own(order.outcome, order.reason);
            } else {
                report.put("outcome", order.outcome);
                then.accept(order);
            }
        }), guarded(this::fallBack));
    }

    private void fallBack(String reason) {
        own("fallback", reason);
    }

    /** Serves the user's own search. A page past the window must come from the same list, though. */
    private void own(String outcome, String reason) {
        boolean shadowed = plan != null && plan.shadow;
        if (shadowed) {
            shadow.put("shadow_outcome", outcome);
        }
        report.put("outcome", shadowed ? "skipped" : outcome);
        report.put("reason", shadowed ? "shadow" : reason);
        SearchSourceBuilder source = "beyond_window".equals(report.get("reason")) ? wide.inPlace() : search.source;
        if (beforeSearch != null && !search.needsDisplacedPipeline()) {
            inPlace = false;
            beforeSearch.onResponse(search.request.source(source));
        } else if (search.surroundings.pipeline == null) {
            deliver(Responses.sliced(widenedInPlace, start, search.size));
        } else {
            node.client.search(search.with(source.shallowCopy()), inContext(ActionListener.wrap(this::deliver, this::fail)));
        }
    }

    private void deliver(SearchResponse response) {
        if (plan != null && plan.idField != null) {
            service.saw(search, response);
        }
        if (beforeSearch != null) {
            answer = response;
            beforeSearch.onResponse(search.nothing());
        } else if (plan != null && plan.logged && !(plan.failClosed && report.get("outcome").equals("fallback"))) {
            Map<String, Object> errand = errand();
            errand.putAll(shadow);
            errand.putAll(Map.of("report", report, "hits", Window.listed(new Window(response, null).keys)));
            errand.putAll(Map.of("query", search.source.toString(), "seconds", (System.nanoTime() - began) / 1e9));
            // A cursor's page is not the first, even where we have not learnt which it is.
            errand.put("start", start == 0 && search.hasCursor() ? search.size : start);
            service.served(errand, node, () -> afterSearch.onResponse(response));
        } else {
            afterSearch.onResponse(response);
        }
    }

    private void fail(Exception error) {
        (beforeSearch != null ? beforeSearch : afterSearch).onFailure(error);
    }

    private void send(SearchSourceBuilder source, String idField, Consumer<Window> then, Runnable otherwise) {
        Consumer<SearchResponse> read = guarded(response -> then.accept(new Window(response, idField)));
        node.client.search(search.with(source), inContext(ActionListener.wrap(read::accept, guarded(error -> otherwise.run()))));
    }

    private Map<String, Object> errand() {
        Map<String, Object> errand = search.errand();
        errand.putAll(Map.of("start", start, "size", search.size, "query_id", report.getOrDefault("query_id", "")));
        return errand;
    }

    private <T> ActionListener<T> inContext(ActionListener<T> listener) {
        return ContextPreservingActionListener.wrapPreservingContext(listener, node.threadContext);
    }

    /** A fault of ours must neither fail the search nor leave it waiting. */
    private <T> Consumer<T> guarded(Consumer<T> step) {
        return value -> {
            try {
                step.accept(value);
            } catch (RuntimeException fault) {
                try {
                    fallBack("internal_error");
                } catch (RuntimeException again) {
                    fail(again);
                }
            }
        };
    }
}
