package org.noisyrank.opensearch;

import java.io.ByteArrayInputStream;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.common.xcontent.XContentType;

/**
 * One search's calls to the service, and the results of the steps that it gave. Nothing here does I/O or knows what a
 * search means: each method takes what has happened, and returns the next move.
 */
final class Conversation {
    /** The longest flow has eight searches. A service that asks for many more is at fault. */
    private static final int MOST_SEARCHES = 12;

    private final UserSearch user;
    private final String queryId = UUID.randomUUID().toString();
    private final double draw = ThreadLocalRandom.current().nextDouble();
    private final long began = System.nanoTime();
    private final List<Result> results = new ArrayList<>();

    /** The last that could be followed. Null until the service has answered. */
    private Step step;
    /** Null unless we have stopped asking the service. */
    private Reason reason;

    Conversation(UserSearch user) {
        this.user = user;
    }

    Move ask() {
        return Move.ask(call());
    }

    /** It throws if the step makes no sense. */
    Move follow(Step next) {
        Move move = moveOf(next);
        step = next;
        return move;
    }

    /** One of the two is null. */
    Move received(SearchResponse response, Exception error) {
        String name = reason == null ? step.search : Step.OWN;
        Result result = new Result(results.size(), name, reason == null ? step.fields : List.of(), response, error);
        results.add(result);
        if (error != null && name.equals(Step.OWN)) {
            return Move.fail(error);
        } else if (isToBeLogged()) {
            result.outline(); // Before the page changes its hits.
        }
        if (reason != null) {
            return Move.respond(response);
        }
        boolean isForeseen = step.page != null && result.meets(step.expectation);
        return isForeseen ? Move.respond(step.page.assemble(results)) : ask();
    }

    /** Serves the user's own search, unless the cluster has just shown that it is in trouble. */
    Move giveUp(Reason why) {
        reason = why;
        for (Result result : results) {
            if (result.search.equals(Step.OWN)) {
                return Move.respond(result.response);
            } else if (result.failedWith(step.stopAfter)) {
                return Move.fail(result.error(step.stopAfter));
            }
        }
        return Move.search(user.source, true);
    }

    /** The search so far, for the service. */
    byte[] call() {
        return Json.write((json, params) -> {
            json.field("search", user.description).field("body", user.body);
            json.field("query_id", queryId).field("draw", draw);
            json.field("seconds", (System.nanoTime() - began) / 1e9);
            json.field("memo", step == null ? null : step.memo);
            json.field("fault", reason == null ? null : reason.text());
            json.startArray("results");
            for (Result result : results) {
                json.startObject().field("search", result.search).field("status", result.status());
                json.rawField("response", new ByteArrayInputStream(result.outline()), XContentType.JSON);
                json.endObject();
            }
            return json.endArray();
        });
    }

    /** The response's {@code ext.noisyrank}, once there is a response. */
    Map<String, Object> report() {
        Map<String, Object> report = reason == null ? new LinkedHashMap<>(step.page.report) : reason.report();
        if (reason != null && step != null) {
            report.putAll(step.labels);
        }
        if (isToBeLogged()) {
            report.putIfAbsent("query_id", queryId);
        }
        return report;
    }

    /** Null until the service has answered. */
    Step step() {
        return step;
    }

    /** Null unless we have stopped asking the service. */
    Reason reason() {
        return reason;
    }

    String route() {
        return reason == null ? step.route : "original";
    }

    /** Whether the service wants to hear how the search ended. */
    boolean isToBeLogged() {
        return step != null && draw < step.logShare;
    }

    private Move moveOf(Step next) {
        if (next.error != null) {
            return Move.fail(results.get(next.error).error(next.stopAfter));
        } else if (next.search == null) {
            return Move.respond(next.page.assemble(results));
        } else if (results.size() >= MOST_SEARCHES) {
            throw new IllegalArgumentException("the steps do not end");
        } else if (next.edits != null) {
            return Move.search(next.edits.applyTo(user), false);
        }
        // Other processors may change what they are given, and later steps would then edit that.
        return Move.search(next.page == null ? user.source.shallowCopy() : user.source, true);
    }
}
