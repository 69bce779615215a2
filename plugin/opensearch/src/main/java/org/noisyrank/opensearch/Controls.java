package org.noisyrank.opensearch;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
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

    private static final Map<String, String> HEADERS = Map.of("X-NoisyRank-Unit", "unit", "X-NoisyRank-Arm", "arm");

    private Controls() {}

    static Stream<String> headers() {
        return Stream.concat(Stream.of(HANDLED), HEADERS.keySet().stream());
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
        HEADERS.forEach((header, key) -> {
            String value = context.getHeader(header);
            if (value != null && !value.isEmpty()) {
                controls.put(key, new String(value.getBytes(StandardCharsets.ISO_8859_1), StandardCharsets.UTF_8));
            }
        });
        return controls;
    }

    /** The request's {@code ext.ubi}, or null. Its class is UBI's own, so it is read as JSON. */
    static Map<String, Object> ubi(SearchSourceBuilder source) {
        for (SearchExtBuilder ext : source.ext()) {
            if (ext.getWriteableName().equals("ubi")) {
                try {
                    return Json.fields(ext);
                } catch (IOException | RuntimeException unreadable) {
                    return Map.of();
                }
            }
        }
        return null;
    }
}
