package org.noisyrank.opensearch;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.builder.SearchSourceBuilder;

/** What a request asks of the stage, in its body and its headers. */
final class Controls {
    /** Sent by the proxy and the Python client, which apply the stage themselves. */
    private static final String HANDLED = "X-NoisyRank-Handled";

    private Controls() {}

    static Stream<String> headers() {
        return Stream.of(HANDLED);
    }

    static boolean handledAlready(ThreadContext context) {
        return context.getHeader(HANDLED) != null;
    }

    /** Takes the controls out of the request, as the shards have no use for them. */
    static Map<String, Object> take(SearchSourceBuilder source, ThreadContext context) {
        Map<String, Object> controls = new HashMap<>();
        List<SearchExtBuilder> others = new ArrayList<>();
        for (SearchExtBuilder ext : source.ext()) {
            if (ext instanceof NoisyRankExt) {
                controls.putAll(((NoisyRankExt) ext).fields);
            } else {
                others.add(ext);
            }
        }
        source.ext(others);
        return controls;
    }
}
