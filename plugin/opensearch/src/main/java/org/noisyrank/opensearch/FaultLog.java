package org.noisyrank.opensearch;

import java.util.EnumMap;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** Logs why searches are not being re-ranked, each reason at most once in five seconds. */
final class FaultLog {
    private static final long NANOS_BETWEEN_WARNINGS = TimeUnit.SECONDS.toNanos(5);

    private final Map<Reason, Long> lastWarning = new EnumMap<>(Reason.class);
    private final Consumer<String> warn;

    FaultLog(Consumer<String> warn) {
        this.warn = warn;
    }

    /** An error's message might quote a query or a document, so it is left out. */
    static String typeAndPlace(Throwable error) {
        StackTraceElement[] trace = error.getStackTrace();
        return error.getClass().getName() + (trace.length == 0 ? "" : " at " + trace[0]);
    }

    synchronized void record(Reason reason, String detail) {
        long now = System.nanoTime();
        Long last = lastWarning.get(reason);
        if (last == null || now - last >= NANOS_BETWEEN_WARNINGS) {
            lastWarning.put(reason, now);
            warn.accept("Searches are not being re-ranked (" + reason.text() + "): " + detail);
        }
    }
}
