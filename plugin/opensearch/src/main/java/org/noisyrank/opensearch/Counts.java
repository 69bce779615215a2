package org.noisyrank.opensearch;

import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.RejectedExecutionException;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;

/** Counts what only the plugin sees, and reports it to the service's metrics once a second, off the search path. */
final class Counts {
    private static final long DELAY_MILLIS = 1000;

    private final ServiceClient client;
    /** The keys are pairs: a kind of count, and what is counted. */
    private Map<List<Object>, Integer> counts = new HashMap<>();

    Counts(ServiceClient client) {
        this.client = client;
    }

    /** The reason is null unless the plugin stopped asking the service. */
    void add(String route, Reason reason, Parameters node) {
        add(List.of("routes", route), 1, node);
        if (reason != null && reason != Reason.BYPASSED) {
            add(List.of("fallbacks", reason.text()), 1, node);
        }
    }

    /** For a search whose outcome a reused step has settled. */
    void addUnasked(Map<String, Object> report, Parameters node) {
        add(List.of("unasked", report), 1, node);
    }

    private synchronized void add(List<Object> key, int searches, Parameters node) {
        try {
            if (counts.isEmpty()) {
                node.scheduler.apply(DELAY_MILLIS, () -> report(node));
            }
            counts.merge(key, searches, Integer::sum);
        } catch (RejectedExecutionException stopping) {
            // The node is shutting down.
        }
    }

    private synchronized Map<List<Object>, Integer> take() {
        Map<List<Object>, Integer> taken = counts;
        counts = new HashMap<>();
        return taken;
    }

    private void report(Parameters node) {
        Map<List<Object>, Integer> sent = take();
        Map<String, List<List<Object>>> body = sent.keySet().stream()
                .collect(Collectors.groupingBy(
                        key -> (String) key.get(0),
                        Collectors.mapping(key -> List.of(key.get(1), sent.get(key)), Collectors.toList())));
        Consumer<Reason> unanswered = reason -> {
            // After a timeout or a bad reply the service may have counted them, so they are not sent again.
            if (reason != Reason.TIMEOUT && reason != Reason.SERVICE_ERROR) {
                sent.forEach((key, searches) -> add(key, searches, node));
            }
        };
        client.ask(new ServiceHttp.Affinity(), "counts", Json.write(body), node, reply -> {}, unanswered, fault -> {});
    }
}
