package org.noisyrank.opensearch;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.lucene.search.TotalHits;
import org.opensearch.OpenSearchStatusException;
import org.opensearch.action.search.SearchPhaseExecutionException;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.search.ShardSearchFailure;
import org.opensearch.common.document.DocumentField;
import org.opensearch.common.settings.Settings;
import org.opensearch.common.xcontent.LoggingDeprecationHandler;
import org.opensearch.common.xcontent.json.JsonXContent;
import org.opensearch.core.common.breaker.CircuitBreaker;
import org.opensearch.core.common.breaker.CircuitBreakingException;
import org.opensearch.core.common.bytes.BytesArray;
import org.opensearch.core.common.io.stream.StreamOutput;
import org.opensearch.core.concurrency.OpenSearchRejectedExecutionException;
import org.opensearch.core.index.shard.ShardId;
import org.opensearch.core.rest.RestStatus;
import org.opensearch.core.tasks.TaskCancelledException;
import org.opensearch.core.xcontent.NamedXContentRegistry;
import org.opensearch.core.xcontent.XContentBuilder;
import org.opensearch.core.xcontent.XContentParser;
import org.opensearch.plugins.SearchPlugin;
import org.opensearch.search.DocValueFormat;
import org.opensearch.search.SearchContextMissingException;
import org.opensearch.search.SearchExtBuilder;
import org.opensearch.search.SearchHit;
import org.opensearch.search.SearchHits;
import org.opensearch.search.SearchModule;
import org.opensearch.search.SearchShardTarget;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.internal.InternalSearchResponse;
import org.opensearch.search.internal.ShardSearchContextId;

/** Makes OpenSearch's own objects from the scenarios' data, with no node. */
final class Fixtures {
    static final NamedXContentRegistry REGISTRY =
            new NamedXContentRegistry(new SearchModule(Settings.EMPTY, List.of(new OtherPlugin())).getNamedXContents());

    private Fixtures() {}

    static SearchSourceBuilder source(Object body) throws IOException {
        byte[] text = Json.write(Json.asMap(body));
        try (XContentParser parser =
                JsonXContent.jsonXContent.createParser(REGISTRY, LoggingDeprecationHandler.INSTANCE, text)) {
            return SearchSourceBuilder.fromXContent(parser);
        }
    }

    /** What a search gives when every shard fails in this way. */
    static Exception error(Object cause) {
        return new SearchPhaseExecutionException("query", "all shards failed", failures(cause));
    }

    static SearchResponse response(Map<String, Object> reply) {
        int bytes = (Integer) reply.getOrDefault("source_bytes", 0);
        SearchHit[] hits = ((List<?>) reply.get("hits"))
                .stream().map(hit -> hit(Json.asMap(hit), bytes)).toArray(SearchHit[]::new);
        TotalHits total =
                new TotalHits((Integer) reply.getOrDefault("total", hits.length), TotalHits.Relation.EQUAL_TO);
        boolean timedOut = reply.containsKey("timed_out");
        ShardSearchFailure[] failures = failures(reply.get("failure"));
        InternalSearchResponse inner =
                new InternalSearchResponse(new SearchHits(hits, total, 4), null, null, null, timedOut, null, 1);
        return new SearchResponse(inner, null, 2, 2 - failures.length, 0, 1, failures, SearchResponse.Clusters.EMPTY);
    }

    private static SearchHit hit(Map<String, Object> given, int sourceBytes) {
        Map<String, DocumentField> fields = new HashMap<>();
        Json.asMap(given.get("fields"))
                .forEach(
                        (name, values) -> fields.put(name, new DocumentField(name, new ArrayList<>((List<?>) values))));
        SearchHit hit = new SearchHit(0, (String) given.get("_id"), fields, Map.of());
        hit.shard(new SearchShardTarget("node", new ShardId((String) given.get("_index"), "uuid", 0), null, null));
        hit.score(Json.asScore(given.get("_score")));
        hit.setSeqNo((Integer) given.get("_seq_no"));
        hit.sourceRef(new BytesArray("{\"text\":\"" + "x".repeat(sourceBytes) + "\"}"));
        Object[] sort = ((List<?>) given.getOrDefault("sort", List.of())).toArray();
        DocValueFormat[] formats = new DocValueFormat[sort.length];
        Arrays.fill(formats, DocValueFormat.RAW);
        hit.sortValues(sort, formats);
        return hit;
    }

    private static ShardSearchFailure[] failures(Object cause) {
        return cause == null
                ? ShardSearchFailure.EMPTY_ARRAY
                : new ShardSearchFailure[] {new ShardSearchFailure(exception(Json.asMap(cause)))};
    }

    private static Exception exception(Map<String, Object> cause) {
        switch ((String) cause.get("type")) {
            case "rejected_execution_exception":
                return new OpenSearchRejectedExecutionException("why");
            case "circuit_breaking_exception":
                return new CircuitBreakingException("why", CircuitBreaker.Durability.TRANSIENT);
            case "task_cancelled_exception":
                return new TaskCancelledException("why");
            case "search_context_missing_exception":
                return new SearchContextMissingException(new ShardSearchContextId("reader", 1));
            default:
                return new OpenSearchStatusException("why", RestStatus.fromCode((Integer) cause.get("status")));
        }
    }

    /** A plugin that we know nothing of, with an {@code ext} named "other". */
    private static final class OtherPlugin extends SearchExtBuilder implements SearchPlugin {
        @Override
        public List<SearchExtSpec<?>> getSearchExts() {
            return List.of(new SearchExtSpec<>("other", in -> this, parser -> {
                parser.skipChildren();
                return this;
            }));
        }

        @Override
        public String getWriteableName() {
            return "other";
        }

        @Override
        public void writeTo(StreamOutput out) {}

        @Override
        public XContentBuilder toXContent(XContentBuilder builder, Params params) throws IOException {
            return builder.startObject("other").endObject();
        }

        @Override
        public boolean equals(Object other) {
            return other instanceof OtherPlugin;
        }

        @Override
        public int hashCode() {
            return 0;
        }
    }
}
