package org.noisyrank.opensearch;

import java.util.Arrays;
import org.opensearch.ExceptionsHelper;
import org.opensearch.OpenSearchException;
import org.opensearch.action.search.SearchPhaseExecutionException;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.search.ShardSearchFailure;

/** Recognises the replies of a cluster in trouble, after which we send it nothing more. */
final class Rejections {
    private Rejections() {}

    /** Whether a search of ours failed in a way that the user's own might not. */
    static boolean isWorthRetrying(Exception error) {
        int status =
                ExceptionsHelper.status(ExceptionsHelper.unwrapCause(error)).getStatus();
        return Rules.RETRIED_STATUSES.contains(status) && !isRejection(error);
    }

    /** For a response that lacks a shard because of a rejection, the error that says so. Otherwise null. */
    static Exception ofShards(SearchResponse response) {
        ShardSearchFailure[] rejected = rejected(response.getShardFailures());
        return rejected.length == 0
                ? null
                : new SearchPhaseExecutionException("query", "Partial shards failure", rejected);
    }

    private static ShardSearchFailure[] rejected(ShardSearchFailure[] failures) {
        return Arrays.stream(failures)
                .filter(failure -> isRejection(failure.getCause()))
                .toArray(ShardSearchFailure[]::new);
    }

    private static boolean isRejection(Throwable error) {
        return ExceptionsHelper.unwrapCausesAndSuppressed(error, Rejections::namesARejection)
                .isPresent();
    }

    private static boolean namesARejection(Throwable cause) {
        return Rules.REJECTIONS.contains(OpenSearchException.getExceptionName(cause))
                || (cause instanceof SearchPhaseExecutionException
                        && rejected(((SearchPhaseExecutionException) cause).shardFailures()).length > 0);
    }
}
