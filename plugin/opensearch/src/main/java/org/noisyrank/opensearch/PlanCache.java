package org.noisyrank.opensearch;

import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.opensearch.common.cache.Cache;
import org.opensearch.common.cache.CacheBuilder;

/**
 * Plans that may serve again without a call. Outside experiments a plan depends on nothing but its request, so it
 * serves for a second. An overloaded service's refusal serves for as long as the service asks us to wait.
 * The service's limiter makes every such decision.
 */
final class PlanCache {
    private static final long REUSE_NANOS = TimeUnit.SECONDS.toNanos(1);
    private static final int MAX_PLANS = 1000;

    private static final class Entry {
        final Plan plan;
        final long made = System.nanoTime();
        /** How many searches this refusal has shed. The next call reports them, for the metrics. */
        final AtomicInteger shed = new AtomicInteger();

        Entry(Plan plan) {
            this.plan = plan;
        }
    }

    private final Cache<Map<String, Object>, Entry> entries = CacheBuilder.<Map<String, Object>, Entry>builder()
            .setMaximumWeight(MAX_PLANS)
            .build();
    private volatile long lastRanked = System.nanoTime();
    private volatile long lastCleared = System.nanoTime();

    /** Null if the service must be asked. */
    Plan get(Map<String, Object> request) {
        Entry entry = entries.get(request);
        if (entry == null || !stillHolds(entry)) {
            return null;
        }
        if (!entry.plan.reusable) {
            entry.shed.incrementAndGet();
        }
        return entry.plan;
    }

    Map<String, Object> withShedCount(Map<String, Object> request) {
        Entry entry = entries.get(request);
        Map<String, Object> body = new HashMap<>(request);
        body.put("shed", entry == null ? 0 : entry.shed.getAndSet(0));
        return body;
    }

    void put(Map<String, Object> request, Plan plan) {
        Entry old = entries.get(request);
        if (old != null || plan.reusable || plan.pauseMillis > 0) {
            Entry entry = new Entry(plan);
            entry.shed.set(old == null ? 0 : old.shed.getAndSet(0));
            entries.put(request, entry);
        }
    }

    /** A wait ends early when a ranking does, since that frees a permit. */
    void rankingEnded() {
        lastRanked = System.nanoTime();
    }

    void clear() {
        lastCleared = System.nanoTime();
    }

    private boolean stillHolds(Entry entry) {
        long age = System.nanoTime() - entry.made;
        boolean waiting = age < TimeUnit.MILLISECONDS.toNanos(entry.plan.pauseMillis) && entry.made - lastRanked > 0;
        return entry.made - lastCleared > 0 && (entry.plan.reusable ? age < REUSE_NANOS : waiting);
    }
}
