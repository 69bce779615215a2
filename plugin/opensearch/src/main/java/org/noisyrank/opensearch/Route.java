package org.noisyrank.opensearch;

import java.util.Locale;

/** How a page was fetched. */
enum Route {
    ORIGINAL,
    ONE_PHASE,
    TWO_PHASE,
    /** Two phases for the hits, while another search works out the aggregations. */
    PARALLEL,
    /** Two phases were tried first, and then one. */
    TWO_PHASE_FAILED;

    boolean isSplit() {
        return this == TWO_PHASE || this == PARALLEL;
    }

    String text() {
        return name().toLowerCase(Locale.ROOT);
    }
}
