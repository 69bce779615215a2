package org.noisyrank.opensearch;

import java.util.concurrent.TimeUnit;
import org.opensearch.common.cache.Cache;
import org.opensearch.common.cache.CacheBuilder;

/** First steps that may serve again without a call, for as long as each one says. */
final class StepCache {
    private static final int MOST_STEPS = 1000;

    private final Cache<Object, Step> steps =
            CacheBuilder.<Object, Step>builder().setMaximumWeight(MOST_STEPS).build();
    private volatile long lastRanked = System.nanoTime();
    private volatile long lastCleared = System.nanoTime();

    /** Null if the service must be asked. */
    Step get(Object outline) {
        Step step = steps.get(outline);
        if (step == null || step.arrived - lastCleared <= 0) {
            return null;
        }
        boolean isFresh = System.nanoTime() - step.arrived < TimeUnit.MILLISECONDS.toNanos(step.reuseMillis);
        boolean sheds = step.page != null && "fallback".equals(step.page.report.get("outcome"));
        return isFresh && (!sheds || step.arrived - lastRanked > 0) ? step : null;
    }

    void put(Object outline, Step step) {
        steps.put(outline, step);
    }

    /** An overloaded service's refusal ends early when a ranking does, since that frees a permit. */
    void rankingEnded() {
        lastRanked = System.nanoTime();
    }

    void clear() {
        lastCleared = System.nanoTime();
    }
}
