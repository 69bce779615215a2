package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Collectors;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.common.document.DocumentField;
import org.opensearch.core.xcontent.ToXContent;
import org.opensearch.index.seqno.SequenceNumbers;
import org.opensearch.search.DocValueFormat;
import org.opensearch.search.SearchHit;

/** The first hits of a search, whole or as keys. */
final class Window {
    /** The part of a hit that the service reads, and what belongs to its place. */
    static final class Key {
        final String id;
        final String index;
        final float score;
        final long version;
        final Object[] sort;
        /** The value that the hit was collapsed on, or null. */
        final Object group;

        Key(SearchHit hit, String idField, String collapseField) {
            id = idField == null ? hit.getId() : Objects.toString(onlyValue(hit, idField), null);
            index = hit.getShard() == null ? hit.getIndex() : hit.getShard().getFullyQualifiedIndexName();
            score = hit.getScore();
            version = hit.getSeqNo();
            sort = hit.getSortValues();
            group = collapseField == null ? null : onlyValue(hit, collapseField);
        }

        List<String> name() {
            return Arrays.asList(index, id);
        }

        private static Object onlyValue(SearchHit hit, String name) {
            DocumentField field = hit.field(name);
            return field != null && field.getValues().size() == 1
                    ? field.getValues().get(0)
                    : null;
        }
    }

    final SearchResponse response;
    final List<Key> keys;
    private final boolean collapsed;

    Window(SearchResponse response) {
        this(response, null, null);
    }

    /** For a first phase, whose hits may carry {@code idField} in place of {@code _id}. */
    Window(SearchResponse response, String idField, String collapseField) {
        this.response = response;
        collapsed = collapseField != null;
        keys = Arrays.stream(response.getHits().getHits())
                .map(hit -> new Key(hit, idField, collapseField))
                .collect(Collectors.toList());
    }

    /** As the service reads them. */
    static ToXContent listed(List<Key> keys) {
        return (json, params) -> {
            json.startArray();
            for (Key key : keys) {
                json.startArray()
                        .value(key.id)
                        .value(Float.isFinite(key.score) ? Float.valueOf(key.score) : null)
                        .value(key.index)
                        .endArray();
            }
            return json.endArray();
        };
    }

    List<Key> picked(List<Integer> picks) {
        return picks.stream().map(keys::get).collect(Collectors.toList());
    }

    SearchHit[] hits(List<Integer> picks) {
        return picks.stream().map(response.getHits()::getAt).toArray(SearchHit[]::new);
    }

    /** Whether another hit of the window has the index and the id of one of these. */
    boolean hasTwinOf(List<Key> page) {
        Set<List<String>> names = page.stream().map(Key::name).collect(Collectors.toSet());
        return keys.stream().filter(key -> names.contains(key.name())).count() > names.size();
    }

    /** Whether every hit names its document, and no other processor has dropped any. */
    boolean isWhole(int depth) {
        boolean cutShort = !collapsed && keys.size() < Math.min(depth, total());
        return !cutShort && keys.stream().allMatch(key -> key.id != null && key.index != null);
    }

    /** A shard that is nowhere to be found counts as neither successful nor failed. */
    boolean isComplete() {
        return !response.isTimedOut()
                && response.getShardFailures().length == 0
                && response.getSuccessfulShards() >= response.getTotalShards();
    }

    /** How many documents match at the least, or -1. It is read as text, as its accessor differs between the lines. */
    long total() {
        Object total = response.getHits().getTotalHits();
        return total == null ? -1 : Long.parseLong(total.toString().replaceAll("\\D", ""));
    }

    /** The place that follows a cursor, or {@code otherwise} if that is not among these hits. */
    int after(Object[] cursor, int otherwise) {
        for (int at = keys.size() - 1; at >= 0; at--) {
            if (same(keys.get(at).sort, cursor)) {
                return at + 1;
            }
        }
        // Its hit has gone since. Begin again at its score, which can repeat a hit but loses none.
        float score = cursor[0] instanceof Number ? ((Number) cursor[0]).floatValue() : Float.NaN;
        boolean within = !keys.isEmpty() && keys.get(keys.size() - 1).score < score;
        return within ? (int) keys.stream().filter(key -> key.score > score).count() : otherwise;
    }

    /**
     * The hits that were ranked, in order and with the window's scores. Null unless these are just those documents,
     * unchanged, and scored as we expect.
     */
    SearchHit[] as(List<Key> ranked, boolean sequenceNumbers, Parts parts) {
        Map<List<String>, SearchHit> found = new HashMap<>();
        for (int at = 0; at < keys.size(); at++) {
            found.put(keys.get(at).name(), response.getHits().getAt(at));
        }
        if (!isComplete() || keys.size() != ranked.size()) {
            return null;
        }
        SearchHit[] page = new SearchHit[ranked.size()];
        for (int at = 0; at < page.length; at++) {
            Key key = ranked.get(at);
            page[at] = found.remove(key.name());
            float expected = parts.needTheQuery() ? key.score : 0;
            float tolerance = parts.reportScores() ? 0 : Rules.SCORE_TOLERANCE * Math.abs(expected);
            if (page[at] == null
                    || page[at].getSeqNo() != key.version
                    || Math.abs(page[at].getScore() - expected) > tolerance) {
                return null;
            }
            page[at].score(key.score);
            if (!sequenceNumbers) {
                page[at].setSeqNo(SequenceNumbers.UNASSIGNED_SEQ_NO);
                page[at].setPrimaryTerm(SequenceNumbers.UNASSIGNED_PRIMARY_TERM);
            }
        }
        return page;
    }

    /**
     * The response, with {@code max_score} as it would be after the search's cursor, if it has one. The window was
     * fetched without {@code track_scores}. OpenSearch 3 gives the best score after the cursor. OpenSearch 2 gives
     * none, as its window shows, or with {@code track_scores} the best of all.
     */
    SearchResponse afterCursor(UserSearch search, int place) {
        boolean given = !Float.isNaN(response.getHits().getMaxScore());
        int best = given ? place : 0;
        boolean known = (given || search.source.trackScores()) && best < keys.size();
        return search.hasCursor()
                ? Responses.withMaxScore(response, known ? keys.get(best).score : Float.NaN)
                : response;
    }

    /** Gives each hit what belongs to its new place: the sort values, and perhaps the score. */
    SearchHit[] placed(SearchHit[] page, int start, List<Float> scores) {
        for (int at = 0; at < page.length; at++) {
            Object[] sort = keys.get(start + at).sort;
            if (sort.length > 0) {
                DocValueFormat[] asTheyAre = new DocValueFormat[sort.length];
                Arrays.fill(asTheyAre, DocValueFormat.RAW);
                page[at].sortValues(sort, asTheyAre);
            }
            if (scores != null) {
                page[at].score(scores.get(at));
            }
        }
        return page;
    }

    /** A cursor has been through JSON, so a float may have come back as a double or an integer. */
    private static boolean same(Object[] sort, Object[] cursor) {
        boolean same = sort.length == cursor.length;
        for (int at = 0; same && at < sort.length; at++) {
            Object own = sort[at];
            Object given = cursor[at];
            same = given instanceof Number && own instanceof Float
                    ? (Float) own == ((Number) given).floatValue()
                    : given instanceof Number && own instanceof Double
                            ? (Double) own == ((Number) given).doubleValue()
                            : String.valueOf(own).equals(String.valueOf(given));
        }
        return same;
    }
}
