package org.noisyrank.opensearch;

import java.io.IOException;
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

    static byte[] write(Map<String, ?> object) throws IOException {
        return BytesReference.toBytes(BytesReference.bytes(XContentFactory.jsonBuilder().map(object)));
    }

    static Map<String, Object> fields(ToXContent fragment) throws IOException {
        XContentBuilder builder = XContentFactory.jsonBuilder().startObject();
        fragment.toXContent(builder, ToXContent.EMPTY_PARAMS);
        return read(BytesReference.toBytes(BytesReference.bytes(builder.endObject())));
    }

    static Map<String, Object> read(byte[] text) {
        return XContentHelper.convertToMap(JsonXContent.jsonXContent, text, 0, text.length, true);
    }

    /** An object's members, or none for any other value. */
    @SuppressWarnings("unchecked")
    static Map<String, Object> asMap(Object value) {
        return value instanceof Map ? (Map<String, Object>) value : Map.of();
    }
}
