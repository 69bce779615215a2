package org.noisyrank.opensearch;

import java.util.List;
import java.util.Map;
import java.util.Objects;

/** The service's answer to a call. {@code messages.py} explains each field. */
final class Step {
    /** The name of the user's own search. */
    static final String OWN = "own";

    /** The name of the search to send, or null. */
    final String search;

    final Edits edits;
    final List<?> fields;
    final Map<String, Object> expectation;
    final Page page;
    final Integer error;
    final String route;
    final Object memo;

    final Map<String, Object> labels;
    final boolean failClosed;
    final List<?> stopAfter;

    final double logShare;
    final boolean waitsForLog;
    final int reuseMillis;
    final boolean endsReuse;
    final long arrived = System.nanoTime();

    /** Throws if the reply is no step. */
    Step(Map<String, Object> reply) {
        Map<String, Object> send = Json.asMap(reply.get("send"));
        search = (String) send.get("name");
        edits = send.containsKey("edits") ? new Edits(Json.asMap(send.get("edits"))) : null;
        fields = Json.asList(send.get("fields"));
        expectation = Json.asMap(reply.get("expect"));
        page = reply.containsKey("page") ? new Page(Json.asMap(reply.get("page"))) : null;
        error = (Integer) reply.get("error");
        route = (String) Objects.requireNonNull(reply.get("route"));
        memo = reply.get("memo");
        labels = Json.asMap(reply.get("labels"));
        failClosed = (Boolean) reply.get("fail_closed");
        stopAfter = Json.asList(reply.get("stop_after"));
        logShare = ((Number) reply.getOrDefault("log_share", 0)).doubleValue();
        waitsForLog = (Boolean) reply.getOrDefault("waits_for_log", false);
        reuseMillis = (Integer) reply.getOrDefault("reuse_ms", 0);
        endsReuse = (Boolean) reply.getOrDefault("ends_reuse", false);
    }
}
