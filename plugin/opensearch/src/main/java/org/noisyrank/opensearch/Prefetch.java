package org.noisyrank.opensearch;

import org.opensearch.action.search.SearchResponse;
import org.opensearch.core.action.ActionListener;

/** Keeps the reply to a search that was started before it was needed. It may come on any thread. */
final class Prefetch implements ActionListener<SearchResponse> {
    private SearchResponse response;
    private Exception error;
    private ActionListener<SearchResponse> waiting;

    @Override
    public void onResponse(SearchResponse given) {
        synchronized (this) {
            response = given;
        }
        deliverIfReady();
    }

    @Override
    public void onFailure(Exception given) {
        synchronized (this) {
            error = given;
        }
        deliverIfReady();
    }

    /** Gives the listener the reply, now or when it comes. */
    void await(ActionListener<SearchResponse> listener) {
        synchronized (this) {
            waiting = listener;
        }
        deliverIfReady();
    }

    /** The error, if the search has been rejected by now, on any shard. Otherwise null. */
    synchronized Exception rejection() {
        if (response != null) {
            return Rejections.ofShards(response);
        }
        return error != null && Rejections.isRejection(error) ? error : null;
    }

    private void deliverIfReady() {
        ActionListener<SearchResponse> listener;
        SearchResponse reply;
        Exception failure;
        synchronized (this) {
            if (waiting == null || (response == null && error == null)) {
                return;
            }
            listener = waiting;
            reply = response;
            failure = error;
            waiting = null;
        }
        if (reply != null) {
            listener.onResponse(reply);
        } else {
            listener.onFailure(failure);
        }
    }
}
