package org.noisyrank.opensearch;

import java.util.Locale;

/** How a page was fetched. */
enum Route {
    ORIGINAL,
    ONE_PHASE,
    TWO_PHASE,
    /** Two phases were tried first, and then one. */
    TWO_PHASE_FAILED;

    String text() {
        return name().toLowerCase(Locale.ROOT);
    }
}
