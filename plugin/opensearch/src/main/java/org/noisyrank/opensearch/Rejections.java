package org.noisyrank.opensearch;

import java.util.Arrays;
import java.util.Set;
import org.opensearch.ExceptionsHelper;
import org.opensearch.OpenSearchException;
import org.opensearch.action.search.SearchPhaseExecutionException;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.search.ShardSearchFailure;
import org.opensearch.core.rest.RestStatus;

/** Recognises the replies of a cluster in trouble, after which we send it nothing more. */
final class Rejections {
    private Rejections() {}

    /** Whether a search of ours failed in a way that the user's own might not. */
    static boolean isWorthRetrying(Exception error) {
        int status = status(error).getStatus();
        boolean isRetried = Rules.RETRIED_STATUSES.contains(status) || hasCause(error, Rules.RETRIED_ERRORS);
        return isRetried && !isRejection(error);
    }

    /** Whether an error says that the search was rejected or cancelled, on any shard. */
    static boolean isRejection(Exception error) {
        return status(error) == RestStatus.TOO_MANY_REQUESTS || hasCause(error, Rules.REJECTIONS);
    }

    static RestStatus status(Exception error) {
        return ExceptionsHelper.status(ExceptionsHelper.unwrapCause(error));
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
