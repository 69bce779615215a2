package org.noisyrank.opensearch;

import java.io.IOException;
import java.util.Map;
import org.opensearch.core.common.io.stream.StreamInput;
import org.opensearch.core.common.io.stream.StreamOutput;
import org.opensearch.core.xcontent.XContentBuilder;
import org.opensearch.core.xcontent.XContentParser;
import org.opensearch.search.SearchExtBuilder;

/** {@code ext.noisyrank}: a request's controls, or a response's outcome. */
final class NoisyRankExt extends SearchExtBuilder {
    static final String NAME = "noisyrank";

    final Map<String, Object> fields;

    NoisyRankExt(Map<String, Object> fields) {
        this.fields = fields;
    }

    NoisyRankExt(StreamInput in) throws IOException {
        this(in.readMap());
    }

    /** Malformed controls must not fail a search. The service reports them in the outcome. */
    static NoisyRankExt parse(XContentParser parser) throws IOException {
        if (parser.currentToken() == XContentParser.Token.START_OBJECT) {
            return new NoisyRankExt(parser.map());
        }
        parser.skipChildren();
        return new NoisyRankExt(Map.of("not an object", true));
    }

    @Override
    public String getWriteableName() {
        return NAME;
    }

    @Override
    public void writeTo(StreamOutput out) throws IOException {
        out.writeMap(fields);
    }

    @Override
    public XContentBuilder toXContent(XContentBuilder builder, Params params) throws IOException {
        return builder.field(NAME).map(fields);
    }

    @Override
    public boolean equals(Object other) {
        return other instanceof NoisyRankExt && fields.equals(((NoisyRankExt) other).fields);
    }

    @Override
    public int hashCode() {
        return fields.hashCode();
    }
}
