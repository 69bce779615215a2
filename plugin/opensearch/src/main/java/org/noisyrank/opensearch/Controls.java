package org.noisyrank.opensearch;

import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Stream;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.tasks.Task;

/** What a request asks of the stage, in its body and its headers. */
final class Controls {
    /** Sent by the proxy and the Python client, which apply the stage themselves. */
    private static final String HANDLED = "X-NoisyRank-Handled";

    private static final Map<String, String> HEADERS = Map.of("X-NoisyRank-Unit", "unit", "X-NoisyRank-Arm", "arm");

    private Controls() {}

    static Stream<String> headers() {
        return Stream.concat(Stream.of(HANDLED), HEADERS.keySet().stream());
    }

    /** Whether a search is not ours to handle: it is part of another, or a door in front of us has taken it. */
    static boolean isForOthers(ThreadContext context) {
        Origin origin = Origin.of(context);
        return (origin != null && !origin.fromUser)
                || context.getHeader(HANDLED) != null
                || opaque(context, "handled") != null;
    }

    /** Takes {@code ext.noisyrank} out of a search, and returns its contents. */
    static Map<String, Object> takeFrom(SearchSourceBuilder source) {
        Map<String, Object> controls = new HashMap<>();
        List<SearchExtBuilder> others = new ArrayList<>();
        for (SearchExtBuilder ext : source.ext()) {
            if (ext instanceof NoisyRankExt) {
                controls.putAll(((NoisyRankExt) ext).fields);
            } else {
                others.add(ext);
            }
        }
        if (others.size() < source.ext().size()) {
            source.ext(others);
        }
        return controls;
    }

    /** Those of the body, and over them those of the headers. */
    static Map<String, Object> of(Origin origin, ThreadContext context) {
        Map<String, Object> controls = new HashMap<>(origin.controls);
        HEADERS.forEach((header, key) -> {
            String value = context.getHeader(header) != null ? context.getHeader(header) : opaque(context, key);
            if (value != null && !value.isEmpty()) {
                controls.put(key, new String(value.getBytes(StandardCharsets.ISO_8859_1), StandardCharsets.UTF_8));
            }
        });
        return controls;
    }

    /** On 2.19 the security plugin drops every header but X-Opaque-Id, so that can carry ours as words. */
    private static String opaque(ThreadContext context, String key) {
        for (String word : Objects.requireNonNullElse(context.getHeader(Task.X_OPAQUE_ID), "")
                .split(" ")) {
            String[] parts = word.split("=", 2);
            if (parts[0].equals("noisyrank-" + key)) {
                return parts.length == 2 ? parts[1] : "";
            }
        }
        return null;
    }
}
