package org.noisyrank.opensearch;

import org.opensearch.action.search.SearchResponse;
import org.opensearch.search.builder.SearchSourceBuilder;

/** What a {@link Conversation} wants done next. Exactly one of its four objects is set. */
final class Move {
    /** The body of a call to the service. */
    final byte[] call;

    final SearchSourceBuilder search;
    /** Whether that search is the user's own. */
    final boolean isOwn;

    final SearchResponse response;
    final Exception error;

    private Move(byte[] call, SearchSourceBuilder search, boolean isOwn, SearchResponse response, Exception error) {
        this.call = call;
        this.search = search;
        this.isOwn = isOwn;
        this.response = response;
        this.error = error;
    }

    static Move ask(byte[] call) {
        return new Move(call, null, false, null, null);
    }

    static Move search(SearchSourceBuilder search, boolean isOwn) {
        return new Move(null, search, isOwn, null, null);
    }

    static Move respond(SearchResponse response) {
        return new Move(null, null, false, response, null);
    }

    static Move fail(Exception error) {
        return new Move(null, null, false, null, error);
    }
}
