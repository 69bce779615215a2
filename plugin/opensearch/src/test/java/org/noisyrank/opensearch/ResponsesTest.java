package org.noisyrank.opensearch;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.common.io.stream.BytesStreamOutput;
import org.opensearch.core.common.bytes.BytesReference;

final class ResponsesTest {
    @Test
    void theOutcomeIsInTheJsonButNotOnTheWire() throws IOException {
        SearchResponse plain = Fixtures.response(Map.of("hits", List.of()));
        SearchResponse labelled = Responses.labelled(plain, Map.of("outcome", "reranked"));
        assertTrue(labelled.toString().contains("\"noisyrank\":{\"outcome\":\"reranked\"}"));
        assertEquals(onTheWire(plain), onTheWire(labelled));
    }

    @Test
    void theOutcomeIsNotAmongTheExtensionsThatGrpcRefuses() {
        SearchResponse plain = Fixtures.response(Map.of("hits", List.of()));
        SearchResponse labelled = Responses.labelled(plain, Map.of("outcome", "reranked"));
        assertEquals(List.of(), labelled.getInternalResponse().getSearchExtBuilders());
    }

    private static BytesReference onTheWire(SearchResponse response) throws IOException {
        try (BytesStreamOutput out = new BytesStreamOutput()) {
            response.writeTo(out);
            return out.bytes();
        }
    }
}
