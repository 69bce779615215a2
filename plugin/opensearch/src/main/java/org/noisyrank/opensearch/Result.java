package org.noisyrank.opensearch;

import java.io.IOException;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.opensearch.ExceptionsHelper;
import org.opensearch.OpenSearchException;
import org.opensearch.action.search.SearchPhaseExecutionException;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.search.ShardSearchFailure;
import org.opensearch.common.document.DocumentField;
import org.opensearch.core.xcontent.XContentBuilder;
import org.opensearch.index.seqno.SequenceNumbers;
import org.opensearch.search.SearchHit;

/** What one search gave: a response or an error. */
final class Result {
    final String search;
    /** Null if it failed. */
    final SearchResponse response;

    final SearchHit[] hits;

    private final Exception error;
    private final int number;
    private final List<?> fields;
    private byte[] outline;

    Result(int number, String search, List<?> fields, SearchResponse response, Exception error) {
        this.number = number;
        this.search = search;
        this.fields = fields;
        this.response = response;
        this.error = error;
        hits = error == null ? response.getHits().getHits().clone() : new SearchHit[0];
    }

    int status() {
        return error == null
                ? 200
                : ExceptionsHelper.status(ExceptionsHelper.unwrapCause(error)).getStatus();
    }

    /** The JSON that OpenSearch would give, less what the service does not read. It is of the hits as they came. */
    byte[] outline() {
        if (outline == null) {
            outline = error == null
                    ? Json.write((json, params) -> writeResponse(json))
                    : Json.write(Map.of("error", typed(causes(error))));
        }
        return outline;
    }

    /** Whether it failed in one of these ways, as a whole or on a shard. */
    boolean failedWith(List<?> kinds) {
        return causes().stream().anyMatch(kinds::contains);
    }

    /** For a response, the error is made of the shards that failed in one of these ways. */
    Exception error(List<?> kinds) {
        if (error != null) {
            return error;
        }
        ShardSearchFailure[] failures = Arrays.stream(response.getShardFailures())
                .filter(failure -> causes(failure.getCause()).stream().anyMatch(kinds::contains))
                .toArray(ShardSearchFailure[]::new);
        if (failures.length == 0) {
            throw new IllegalArgumentException("that search did not fail");
        }
        return new SearchPhaseExecutionException("query", "Partial shards failure", failures);
    }

    /** If the hits meet the expectation, they are put in its order. */
    boolean meets(Map<String, Object> expectation) {
        if (error != null || expectation.isEmpty()) {
            return error == null;
        }
        List<?> expected = Json.asList(expectation.get("hits"));
        Map<List<?>, SearchHit> found = new HashMap<>();
        for (SearchHit hit : hits) {
            found.put(Arrays.asList(index(hit), hit.getId()), hit);
        }
        SearchHit[] ordered = new SearchHit[expected.size()];
        for (int at = 0; at < ordered.length; at++) {
            List<?> wanted = Json.asList(expected.get(at));
            ordered[at] = found.remove(wanted.subList(0, 2));
            if (ordered[at] == null || !isAs(ordered[at], wanted)) {
                return false;
            }
        }
        if (!isComplete() || hits.length != ordered.length || (hits.length > 0 && !hasSize(ordered[0], expectation))) {
            return false;
        }
        System.arraycopy(ordered, 0, hits, 0, hits.length);
        return true;
    }

    /** An expected hit is a list of its index, id, sequence number, score, and that score's tolerance. */
    private static boolean isAs(SearchHit hit, List<?> wanted) {
        float score = Json.asScore(wanted.get(3));
        boolean isNear = Math.abs(hit.getScore() - score) <= ((Number) wanted.get(4)).doubleValue();
        boolean isSameVersion = wanted.get(2) != null && hit.getSeqNo() == ((Number) wanted.get(2)).longValue();
        return isSameVersion && (isNear || Float.compare(hit.getScore(), score) == 0);
    }

    private static boolean hasSize(SearchHit hit, Map<String, Object> expectation) {
        int bytes = bytes(hit);
        return (Integer) expectation.get("least_bytes") <= bytes && bytes <= (Integer) expectation.get("most_bytes");
    }

    private boolean isComplete() {
        return !response.isTimedOut()
                && response.getShardFailures().length == 0
                && response.getSuccessfulShards() >= response.getTotalShards();
    }

    private XContentBuilder writeResponse(XContentBuilder json) throws IOException {
        json.field("_ref", number).field("timed_out", response.isTimedOut());
        json.startObject("_shards")
                .field("total", response.getTotalShards())
                .field("successful", response.getSuccessfulShards())
                .field("failed", response.getShardFailures().length)
                .field("failures", typed(causes()))
                .endObject();
        json.startObject("hits")
                .field("max_score", Json.ofScore(response.getHits().getMaxScore()));
        // The total is read as text, because its accessor differs between the lines.
        Object total = response.getHits().getTotalHits();
        if (total != null) {
            json.field("total", Long.parseLong(total.toString().replaceAll("\\D", "")));
        }
        json.startArray("hits");
        for (int position = 0; position < hits.length; position++) {
            writeHit(json, hits[position], position);
        }
        return json.endArray().endObject();
    }

    private void writeHit(XContentBuilder json, SearchHit hit, int position) throws IOException {
        json.startObject().startArray("_ref").value(number).value(position).endArray();
        json.field("_index", index(hit)).field("_id", hit.getId());
        json.field("_score", Json.ofScore(hit.getScore()));
        if (hit.hasSource()) {
            json.field("_bytes", bytes(hit));
        }
        if (hit.getSeqNo() != SequenceNumbers.UNASSIGNED_SEQ_NO) {
            json.field("_seq_no", hit.getSeqNo());
        }
        if (hit.getSortValues().length > 0) {
            json.array("sort", hit.getSortValues());
        }
        json.startObject("fields");
        for (Object name : fields) {
            DocumentField field = hit.field((String) name);
            if (field != null) {
                json.field((String) name, field.getValues());
            }
        }
        json.endObject().endObject();
    }

    private static String index(SearchHit hit) {
        return hit.getShard() == null ? hit.getIndex() : hit.getShard().getFullyQualifiedIndexName();
    }

    private static int bytes(SearchHit hit) {
        return hit.hasSource() ? hit.getSourceRef().length() : 0;
    }

    private Set<String> causes() {
        return error == null ? causes(response.getShardFailures()) : causes(error);
    }

    private static Set<String> causes(ShardSearchFailure[] failures) {
        return Arrays.stream(failures)
                .flatMap(failure -> causes(failure.getCause()).stream())
                .collect(Collectors.toSet());
    }

    /** The names of the error, of its causes, and of those of its shards. */
    private static Set<String> causes(Throwable error) {
        Set<String> names = new HashSet<>();
        ExceptionsHelper.unwrapCausesAndSuppressed(error, cause -> {
            names.add(OpenSearchException.getExceptionName(cause));
            if (cause instanceof SearchPhaseExecutionException) {
                names.addAll(causes(((SearchPhaseExecutionException) cause).shardFailures()));
            }
            return false;
        });
        return names;
    }

    private static List<Map<String, String>> typed(Set<String> names) {
        return names.stream().map(name -> Map.of("type", name)).collect(Collectors.toList());
    }
}
