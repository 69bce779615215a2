package org.noisyrank.opensearch;

import java.util.List;
import java.util.Map;

/** What the request processor leaves for the response processor. */
final class Plan {
    static final String ATTRIBUTE = "noisyrank.plan";

    /** The page that the client asked for. */
    int from;
    int size;
    /** The rank of the first hit fetched: 0 if the request was widened, and otherwise {@code from}. */
    int offset;
    int window;
    List<String> indices;
    boolean rescored;
    Map<String, Object> controls;
    String policy;
    Map<String, Object> ubi;
    /** Set when the request alone settles the outcome. The request is then left as it was. */
    Answer settled;

    /** Where the page starts among the hits fetched. */
    int start() {
        return from - offset;
    }

    int pageSize(int fetched) {
        return Math.max(0, Math.min(size, fetched - start()));
    }
}
