package org.noisyrank.opensearch;

import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.RejectedExecutionException;
import java.util.function.Consumer;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;

/** Counts what only the plugin sees, and reports it to the service's metrics once a second, off the search path. */
final class Counts {
    private static final long DELAY_MILLIS = 1000;

    private final ServiceClient client;
    private Map<String, Integer> routes = new HashMap<>();
    private Map<String, Integer> fallbacks = new HashMap<>();
    private boolean scheduled;

    Counts(ServiceClient client) {
        this.client = client;
    }

    /** The decision is null for a search that failed. */
    synchronized void add(Route route, Decision decision, Parameters node) {
        routes.merge(route.text(), 1, Integer::sum);
        if (decision != null && decision.ownReason != null && decision.outcome == Outcome.FALLBACK) {
            fallbacks.merge(decision.reason, 1, Integer::sum);
        }
        schedule(node);
    }

    private void schedule(Parameters node) {
        try {
            if (!scheduled) {
                node.scheduler.apply(DELAY_MILLIS, () -> report(node));
                scheduled = true;
            }
        } catch (RejectedExecutionException stopping) {
            // The node is shutting down.
        }
    }

    private void report(Parameters node) {
        Map<String, Integer> sentRoutes;
        Map<String, Integer> sentFallbacks;
        synchronized (this) {
            sentRoutes = routes;
            sentFallbacks = fallbacks;
            routes = new HashMap<>();
            fallbacks = new HashMap<>();
            scheduled = false;
        }
        Map<String, Object> body = Map.of("routes", sentRoutes, "fallbacks", sentFallbacks);
        Consumer<Reason> unanswered = reason -> {
            // After a timeout or a bad reply the service may have counted them, so they are not sent again.
            if (reason != Reason.TIMEOUT && reason != Reason.SERVICE_ERROR) {
                keep(sentRoutes, sentFallbacks, node);
            }
        };
        client.ask(
                new ConnectionPool.Affinity(),
                "counts",
                body,
                reply -> reply,
                node,
                reply -> {},
                unanswered,
                fault -> {});
    }

    private synchronized void keep(Map<String, Integer> oldRoutes, Map<String, Integer> oldFallbacks, Parameters node) {
        oldRoutes.forEach((route, count) -> routes.merge(route, count, Integer::sum));
        oldFallbacks.forEach((reason, count) -> fallbacks.merge(reason, count, Integer::sum));
        schedule(node);
    }
}
