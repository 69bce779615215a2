package org.noisyrank.opensearch;

import java.util.Locale;

/** What was done with a search. */
enum Outcome {
    RERANKED,
    ALREADY_FAIR,
    RELAXED,
    SKIPPED,
    FALLBACK;

    static Outcome parse(String text) {
        return valueOf(text.toUpperCase(Locale.ROOT));
    }

    String text() {
        return name().toLowerCase(Locale.ROOT);
    }
}
