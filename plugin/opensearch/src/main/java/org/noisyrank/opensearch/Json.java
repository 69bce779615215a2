package org.noisyrank.opensearch;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.Map;
import org.opensearch.common.xcontent.XContentFactory;
import org.opensearch.common.xcontent.XContentHelper;
import org.opensearch.common.xcontent.json.JsonXContent;
import org.opensearch.core.common.bytes.BytesReference;
import org.opensearch.core.xcontent.ToXContent;
import org.opensearch.core.xcontent.XContentBuilder;

/** JSON through OpenSearch's XContent, which is the same on both lines. Jackson is not. */
final class Json {
    private Json() {}

    static byte[] write(Map<String, ?> object) {
        return write((json, params) -> json.mapContents(object));
    }

    /** An object with the fragment's members. */
    static byte[] write(ToXContent fragment) {
        try {
            XContentBuilder builder = XContentFactory.jsonBuilder().startObject();
            fragment.toXContent(builder, ToXContent.EMPTY_PARAMS);
            return BytesReference.toBytes(BytesReference.bytes(builder.endObject()));
        } catch (IOException unwritable) {
            throw new UncheckedIOException(unwritable);
        }
    }

    static Map<String, Object> read(byte[] text) {
        return XContentHelper.convertToMap(JsonXContent.jsonXContent, text, 0, text.length, true);
    }

    /** An object's members, or none for any other value. */
    @SuppressWarnings("unchecked")
    static Map<String, Object> asMap(Object value) {
        return value instanceof Map ? (Map<String, Object>) value : Map.of();
    }

    /** An array's elements, or none for null. */
    static List<?> asList(Object value) {
        return value == null ? List.of() : (List<?>) value;
    }

    /** OpenSearch writes a missing score as null, and an infinite one as a string. */
    static float asScore(Object value) {
        return value == null ? Float.NaN : Float.parseFloat(value.toString());
    }

    static Float ofScore(float score) {
        return Float.isNaN(score) ? null : score;
    }
}
