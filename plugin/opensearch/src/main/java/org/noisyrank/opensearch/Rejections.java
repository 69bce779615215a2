package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.Set;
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
        boolean isRetried = Rules.RETRIED_STATUSES.contains(status) || hasCause(error, Rules.RETRIED_ERRORS);
        return isRetried && !hasCause(error, Rules.REJECTIONS);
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
                .filter(failure -> hasCause(failure.getCause(), Rules.REJECTIONS))
                .toArray(ShardSearchFailure[]::new);
    }

    private static boolean hasCause(Throwable error, Set<String> kinds) {
        return ExceptionsHelper.unwrapCausesAndSuppressed(error, cause -> isOneOf(cause, kinds))
                .isPresent();
    }

    /** A phase's failure counts as each of its shards' failures too. */
    private static boolean isOneOf(Throwable cause, Set<String> kinds) {
        if (kinds.contains(OpenSearchException.getExceptionName(cause))) {
            return true;
        }
        return cause instanceof SearchPhaseExecutionException
                && Arrays.stream(((SearchPhaseExecutionException) cause).shardFailures())
                        .anyMatch(failure -> hasCause(failure.getCause(), kinds));
    }
}
