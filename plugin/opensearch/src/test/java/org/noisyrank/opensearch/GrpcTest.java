package org.noisyrank.opensearch;

import static org.junit.jupiter.api.Assertions.assertDoesNotThrow;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.opensearch.Version;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.search.SearchResponseSections;
import org.opensearch.action.search.ShardSearchFailure;

/** Our response, against the check by which the gRPC transport's converter refuses one. */
final class GrpcTest {
    private static final String CONVERTER =
            "org.opensearch.transport.grpc.proto.response.search.SearchResponseSectionsProtoUtils";

    @Test
    void theConverterRefusesAnOrdinaryExtButNotOurResponse() throws ReflectiveOperationException {
        assumeTrue(Version.CURRENT.major >= 3, "only OpenSearch 3 searches over gRPC");
        Class<?> converter = Class.forName(CONVERTER);
        MethodHandle check = MethodHandles.privateLookupIn(converter, MethodHandles.lookup())
                .findStatic(
                        converter, "checkUnsupportedFeatures", MethodType.methodType(void.class, SearchResponse.class));
        SearchResponse plain = Fixtures.response(Map.of("hits", List.of()));
        Map<String, Object> outcome = Map.of("outcome", "reranked");
        SearchResponseSections withExt = new SearchResponseSections(
                plain.getHits(), null, null, false, null, null, 1, List.of(new NoisyRankExt(outcome)));
        SearchResponse ordinary = new SearchResponse(
                withExt, null, 1, 1, 0, 0, ShardSearchFailure.EMPTY_ARRAY, SearchResponse.Clusters.EMPTY);
        assertThrows(UnsupportedOperationException.class, () -> check.invoke(ordinary));
        assertDoesNotThrow(() -> check.invoke(Responses.labelled(plain, outcome)));
    }
}
