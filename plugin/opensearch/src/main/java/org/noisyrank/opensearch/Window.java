package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.List;
import java.util.stream.Collectors;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.common.document.DocumentField;
import org.opensearch.core.xcontent.ToXContent;
import org.opensearch.index.seqno.SequenceNumbers;
import org.opensearch.search.DocValueFormat;
import org.opensearch.search.SearchHit;

/** The first hits of a search, whole or as keys. */
final class Window {
    /** Replicas differ by their deleted documents. More than this, and the scores are of another search. */
    private static final float SAME_SCORE = 0.05f;

    /** The part of a hit that the service reads, and what belongs to its place. */
    static final class Key {
        final String id;
        final String index;
        final float score;
        final long version;
        final Object[] sort;

        Key(SearchHit hit, String idField) {
            DocumentField field = idField == null ? null : hit.field(idField);
            boolean single = field != null && field.getValues().size() == 1;
            id = idField == null ? hit.getId() : single ? field.getValues().get(0).toString() : null;
            index = hit.getShard() == null ? hit.getIndex() : hit.getShard().getFullyQualifiedIndexName();
            score = hit.getScore();
            version = hit.getSeqNo();
            sort = hit.getSortValues();
        }

        boolean isStill(Key ranked) {
            boolean alike = !(Math.abs(score - ranked.score) > SAME_SCORE * Math.abs(ranked.score));
            return alike && id.equals(ranked.id) && index.equals(ranked.index) && version == ranked.version;
        }
    }

    final SearchResponse response;
    final List<Key> keys;

    /** With {@code idField}, the hits carry that in place of {@code _id}. */
    Window(SearchResponse response, String idField) {
        this.response = response;
        keys = Arrays.stream(response.getHits().getHits()).map(hit -> new Key(hit, idField)).collect(Collectors.toList());
    }

    /** As the service reads them. */
    static ToXContent listed(List<Key> keys) {
        return (json, params) -> {
            json.startArray();
            for (Key key : keys) {
                json.startArray().value(key.id).value(Float.isFinite(key.score) ? Float.valueOf(key.score) : null).value(key.index).endArray();
            }
            return json.endArray();
        };
    }

    List<Key> picked(int[] picks) {
        return Arrays.stream(picks).mapToObj(keys::get).collect(Collectors.toList());
    }

    SearchHit[] hits(int[] picks) {
        return Arrays.stream(picks).mapToObj(response.getHits()::getAt).toArray(SearchHit[]::new);
    }

    /** A shard that is nowhere to be found counts as neither successful nor failed. */
    boolean isComplete() {
        return !response.isTimedOut() && response.getShardFailures().length == 0 && response.getSuccessfulShards() >= response.getTotalShards();
    }

    /** Whether the total says that there are no more. Its accessor differs between the two lines. */
    boolean hasAll() {
        return String.valueOf(response.getHits().getTotalHits()).equals(keys.size() + " hits");
    }

    /** The place that follows a cursor, or -1 if that is not among these hits. */
    int after(Object[] cursor) {
        for (int at = keys.size() - 1; at >= 0; at--) {
            if (same(keys.get(at).sort, cursor)) {
                return at + 1;
            }
        }
        // Its hit has gone since. Begin again at its score, which can repeat a hit but loses none.
        float score = cursor[0] instanceof Number ? ((Number) cursor[0]).floatValue() : Float.NaN;
        boolean within = !keys.isEmpty() && keys.get(keys.size() - 1).score < score;
        return within ? (int) keys.stream().filter(key -> key.score > score).count() : -1;
    }

    /** The hits that were ranked, in order and with the window's scores. Null if one has gone or changed. */
    SearchHit[] as(List<Key> ranked, boolean versions) {
        SearchHit[] page = new SearchHit[ranked.size()];
        for (int at = 0; at < page.length; at++) {
            for (int found = 0; found < keys.size(); found++) {
                page[at] = keys.get(found).isStill(ranked.get(at)) ? response.getHits().getAt(found) : page[at];
            }
            if (page[at] == null || !isComplete()) {
                return null;
            }
            page[at].score(ranked.get(at).score);
            if (!versions) {
                page[at].setSeqNo(SequenceNumbers.UNASSIGNED_SEQ_NO);
                page[at].setPrimaryTerm(SequenceNumbers.UNASSIGNED_PRIMARY_TERM);
            }
        }
        return page;
    }

    /** Gives each hit what belongs to its new place: the sort values, and perhaps the score. */
    SearchHit[] placed(SearchHit[] page, int start, float[] scores) {
        for (int at = 0; at < page.length; at++) {
            Object[] sort = keys.get(start + at).sort;
            if (sort.length > 0) {
                DocValueFormat[] asTheyAre = new DocValueFormat[sort.length];
                Arrays.fill(asTheyAre, DocValueFormat.RAW);
                page[at].sortValues(sort, asTheyAre);
            }
            if (scores != null) {
                page[at].score(scores[at]);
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
            same = given instanceof Number && own instanceof Float ? (Float) own == ((Number) given).floatValue()
                : given instanceof Number && own instanceof Double ? (Double) own == ((Number) given).doubleValue()
                : String.valueOf(own).equals(String.valueOf(given));
        }
        return same;
    }
}
