package org.noisyrank.opensearch;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;

import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.Test;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.core.action.ActionListener;

/** A reply may come before it is awaited, after, or at the same moment. */
final class PrefetchTest {
    private static final Map<String, Object> REJECTED = Map.of("type", "rejected_execution_exception");
    private static final Map<String, Object> REFUSED = Map.of("type", "illegal_argument_exception", "status", 400);

    @Test
    void theReplyIsDeliveredExactlyOnce() {
        Random random = new Random(0);
        SearchResponse response = Fixtures.response(Map.of("hits", List.of()));
        Exception error = Fixtures.error(REFUSED);
        for (int round = 0; round < 3000; round++) {
            Prefetch prefetch = new Prefetch();
            List<Object> heard = new CopyOnWriteArrayList<>();
            boolean fails = random.nextBoolean();
            Runnable reply = fails ? () -> prefetch.onFailure(error) : () -> prefetch.onResponse(response);
            Runnable await = () -> prefetch.await(ActionListener.wrap(heard::add, heard::add));
            boolean awaitedFirst = random.nextBoolean();

            CompletableFuture<Void> first = CompletableFuture.runAsync(awaitedFirst ? await : reply);
            if (random.nextBoolean()) {
                first.join();
            }
            (awaitedFirst ? reply : await).run();
            first.join();

            assertEquals(List.of(fails ? error : response), heard);
        }
    }

    @Test
    void onlyARejectionStopsOtherSearches() {
        assertNull(new Prefetch().rejection());
        assertNull(failed(REFUSED).rejection());
        assertNull(lackingAShard(REFUSED).rejection());
        assertNotNull(failed(REJECTED).rejection());
        assertNotNull(lackingAShard(REJECTED).rejection());
    }

    private static Prefetch failed(Map<String, Object> cause) {
        Prefetch prefetch = new Prefetch();
        prefetch.onFailure(Fixtures.error(cause));
        return prefetch;
    }

    private static Prefetch lackingAShard(Map<String, Object> cause) {
        Prefetch prefetch = new Prefetch();
        prefetch.onResponse(Fixtures.response(Map.of("hits", List.of(), "failure", cause)));
        return prefetch;
    }
}
