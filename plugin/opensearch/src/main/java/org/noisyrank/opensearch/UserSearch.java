package org.noisyrank.opensearch;

import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.opensearch.core.xcontent.NamedXContentRegistry;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.builder.SearchSourceBuilder;

/** The user's search, as an object and as the service reads it. */
final class UserSearch {
    /** As it came, less our controls. */
    final SearchSourceBuilder source;

    final Map<String, Object> body;
    /** Its indices, its controls and its pipeline. */
    final Map<String, Object> description;

    final NamedXContentRegistry registry;

    UserSearch(SearchSourceBuilder source, Map<String, Object> description, NamedXContentRegistry registry) {
        this.source = source;
        this.description = description;
        this.registry = registry;
        body = Json.read(Json.write(source.shallowCopy().ext(List.of())::innerToXContent));
        body.remove("search_pipeline"); // It names the pipeline that we are in.
        if (!source.ext().isEmpty()) {
            body.put(
                    "ext",
                    source.ext().stream()
                            .collect(Collectors.toMap(ext -> ext.getWriteableName(), UserSearch::contents)));
        }
    }

    /** It is equal for searches that differ only in the text of their queries, which may share a first step. */
    Object outline() {
        Map<String, Object> outline = new HashMap<>(body);
        outline.computeIfPresent("query", (key, query) -> withoutText(query));
        outline.computeIfPresent("post_filter", (key, query) -> withoutText(query));
        Map<String, Object> forAnybody = new HashMap<>(description);
        forAnybody.remove("caller");
        return List.of(forAnybody, outline);
    }

    /** Keys and integers stay. */
    private static Object withoutText(Object value) {
        if (value instanceof Map) {
            Map<String, Object> members = new HashMap<>();
            Json.asMap(value).forEach((key, member) -> members.put(key, withoutText(member)));
            return members;
        } else if (value instanceof List) {
            return Json.asList(value).stream().map(UserSearch::withoutText).collect(Collectors.toSet());
        }
        return value instanceof Integer ? value : "";
    }

    /** The service reads only UBI's. Another plugin's is just named, as it need not be able to write itself. */
    private static Map<String, Object> contents(SearchExtBuilder ext) {
        try {
            return ext.getWriteableName().equals("ubi") ? Json.read(Json.write(ext)) : Map.of();
        } catch (RuntimeException unwritable) {
            return Map.of();
        }
    }
}
