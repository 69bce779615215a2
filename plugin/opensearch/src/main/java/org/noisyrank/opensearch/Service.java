package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.SearchHit;

/** The three things that we ask of the service. Each gives exactly one answer, or a reason why not. */
final class Service {
    private static final Set<Object> OUTCOMES = Set.of("reranked", "already_fair", "relaxed", "skipped", "fallback");
    private static final long REUSE_NANOS = TimeUnit.SECONDS.toNanos(1);
    private static final int MAX_PLANS = 1000;
    /** The size of a hit from which two searches are faster than one. */
    private static final int LARGE_BYTES = 1000;

    /** How a search is to be handled. */
    static final class Plan {
        /** It has an outcome if the plan settles that. */
        final Map<String, Object> report;
        final int window;
        final String idField;
        final boolean widenKnn;
        final boolean failClosed;
        final boolean shadow;
        final boolean logged;
        private final boolean reusable;
        /** For how long an overloaded service asks that like searches be shed without a call. */
        private final long pauseNanos;
        private final ServiceClient.Line line;
        private final long made = System.nanoTime();

        Plan(Map<String, Object> reply, ServiceClient.Line line) {
            this.line = line;
            report = Json.asMap(reply.get("report"));
            window = (Integer) reply.get("window");
            idField = (String) reply.get("id_field");
            widenKnn = (Boolean) reply.get("widen_knn");
            failClosed = (Boolean) reply.get("fail_closed");
            shadow = (Boolean) reply.get("shadow");
            logged = (Boolean) reply.get("logged");
            reusable = (Boolean) reply.get("reusable");
            pauseNanos = TimeUnit.MILLISECONDS.toNanos((Integer) reply.getOrDefault("pause_ms", 0));
        }
    }

    /** Which hits of the window make up the page. */
    static final class Order {
        final String outcome;
        final String reason;
        final int[] picks;
        /** New scores for the page, or null. */
        final float[] scores;

        /** Throws unless the reply is a whole page of distinct hits. */
        Order(Map<String, Object> reply, int fetched, int pageSize) {
            outcome = (String) reply.get("outcome");
            reason = (String) reply.get("reason");
            picks = ((List<?>) reply.get("order")).stream().mapToInt(Integer.class::cast).toArray();
            require(OUTCOMES.contains(outcome) && picks.length == pageSize);
            require(Arrays.stream(picks).filter(at -> 0 <= at && at < fetched).distinct().count() == pageSize);
            List<?> values = (List<?>) reply.get("scores");
            require(values == null || values.size() == pageSize);
            scores = values == null ? null : new float[pageSize];
            for (int at = 0; scores != null && at < pageSize; at++) {
                scores[at] = ((Number) values.get(at)).floatValue();
                require(Float.isFinite(scores[at]));
            }
        }
    }

    private final ServiceClient client;
    private final Map<Map<String, Object>, Plan> plans = new ConcurrentHashMap<>();
    /** How many searches were shed in a pause. The next call reports them, for the metrics. */
    private final Map<Map<String, Object>, Integer> shed = new ConcurrentHashMap<>();
    private final Map<List<List<String>>, Boolean> largeHits = new ConcurrentHashMap<>();
    private volatile long lastRanked = System.nanoTime();

    Service(ServiceClient client) {
        this.client = client;
    }

    /** Outside experiments a plan depends on nothing but the errand, so it serves for a second. */
    void plan(Map<String, Object> errand, Parameters node, Consumer<Plan> then, Consumer<String> otherwise) {
        Plan known = plans.get(errand);
        if (known != null && stillHolds(known)) {
            if (!known.reusable) {
                shed.merge(errand, 1, Integer::sum);
            }
            then.accept(known);
            return;
        }
        Map<String, Object> asked = new HashMap<>(errand);
        asked.compute("shed", (key, none) -> shed.remove(errand));
        ServiceClient.Line line = new ServiceClient.Line();
        client.ask(line, "plan", asked, reply -> new Plan(reply, line), node, plan -> {
            if (!plan.reusable && !plan.report.containsKey("outcome")) {
                client.hold(line); // In a crowd, the worker that answered is keeping a place for this search.
            }
            if (plans.size() >= MAX_PLANS) {
                plans.clear();
                shed.clear();
            }
            plans.compute(errand, (same, old) -> plan.reusable || plan.pauseNanos > 0 ? plan : null);
            then.accept(plan);
        }, otherwise);
    }

    /** A pause ends early when a ranking does, since that leaves a place free. */
    private boolean stillHolds(Plan plan) {
        long age = System.nanoTime() - plan.made;
        return plan.reusable ? age < REUSE_NANOS : age < plan.pauseNanos && plan.made - lastRanked > 0;
    }

    /** After a fault plans are asked for again, so that no search is widened for nothing. */
    void rank(Plan plan, Map<String, Object> errand, int fetched, int pageSize, Parameters node, Consumer<Order> then, Consumer<String> otherwise) {
        client.ask(plan.line, "rank", errand, reply -> new Order(reply, fetched, pageSize), node, order -> {
            lastRanked = System.nanoTime();
            if (order.outcome.equals("fallback")) {
                plans.clear();
            }
            then.accept(order);
        }, reason -> {
            plans.clear();
            otherwise.accept(reason);
        });
    }

    void served(Map<String, Object> errand, Parameters node, Runnable then) {
        client.ask(new ServiceClient.Line(), "served", errand, reply -> reply, node, reply -> then.run(), reason -> then.run());
    }

    /** Going by the last search of the same indices. */
    boolean hasLargeHits(Search search) {
        return largeHits.getOrDefault(search.surroundings.names, true);
    }

    void saw(Search search, SearchResponse response) {
        // Only a whole source shows how much is unpacked to fetch a hit.
        if (search.source.fetchSource() == null && response.getHits().getHits().length > 0 && response.getHits().getAt(0).hasSource()) {
            SearchHit first = response.getHits().getAt(0);
            if (largeHits.size() >= MAX_PLANS) {
                largeHits.clear();
            }
            largeHits.put(search.surroundings.names, first.getSourceRef().length() >= LARGE_BYTES);
        }
    }

    private static void require(boolean condition) {
        if (!condition) {
            throw new IllegalArgumentException("the reply is not a page of these hits");
        }
    }
}
