package org.noisyrank.opensearch;

import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.opensearch.action.ActionRequest;
import org.opensearch.action.search.MultiSearchRequest;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.support.ActionFilter;
import org.opensearch.action.support.ActionFilterChain;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.core.action.ActionListener;
import org.opensearch.core.action.ActionResponse;
import org.opensearch.tasks.Task;

/** What a search came with, but has lost by the time that a processor sees it: on 2.19, even its pipeline's name. */
final class Origin {
    private static final String NOTE = "noisyrank origin";

    /** The pipeline that it names, or null. */
    final String named;

    /** The pipeline that is written in it, or null. OpenSearch empties the request's own copy as it reads it. */
    private final byte[] inline;

    final Task task;
    /** Its {@code ext.noisyrank}. That is taken out of every search, since a node without the plugin cannot read it. */
    final Map<String, Object> controls;
    /**
     * False for a search of ours, for the expansion of a collapsed hit, and for one that another cluster sent. Each is
     * only a part of some other search, whose owner puts the parts in order.
     */
    final boolean fromUser;

    private Origin(SearchRequest request, Task task) {
        named = request.pipeline();
        Map<String, Object> written =
                request.source() == null ? null : request.source().searchPipelineSource();
        inline = written == null ? null : Json.write(written);
        this.task = task;
        controls = request.source() == null ? Map.of() : Controls.takeFrom(request.source());
        fromUser = !(request instanceof InternalSearch) && request.remoteAddress() == null;
    }

    /** A new copy of the pipeline that is written in the search, or null. */
    Map<String, Object> inlinePipeline() {
        return inline == null ? null : Json.read(inline);
    }

    /** Null for a search that has not passed the filter. */
    static Origin of(ThreadContext thread) {
        return thread.getTransient(NOTE);
    }

    /** A search that our processors let pass. Only its class says so, which no other node ever sees. */
    static final class InternalSearch extends SearchRequest {
        InternalSearch(SearchRequest request) {
            super(request);
        }
    }

    /**
     * Notes a search's origin on the thread's context, for as long as the search is being started.
     *
     * <p>It also marks the searches that fetch each collapsed hit's inner hits. They run the default pipeline too, and
     * only their parent task tells them from a user's.
     */
    static final class Filter implements ActionFilter {
        /** Set once the node has one, before any search. */
        volatile ThreadContext thread;

        private final Set<Long> collapsing = ConcurrentHashMap.newKeySet();

        @Override
        public int order() {
            return Integer.MAX_VALUE;
        }

        @Override
        @SuppressWarnings({"removal", "deprecation"}) // This is the one form that both lines have.
        public <Q extends ActionRequest, R extends ActionResponse> void apply(
                Task task, String action, Q request, ActionListener<R> listener, ActionFilterChain<Q, R> chain) {
            if (request instanceof MultiSearchRequest
                    && collapsing.contains(request.getParentTask().getId())) {
                ((MultiSearchRequest) request).requests().replaceAll(InternalSearch::new);
            }
            if (!(request instanceof SearchRequest)) {
                chain.proceed(task, action, request, listener);
                return;
            }
            SearchRequest search = (SearchRequest) request;
            boolean collapses =
                    search.source() != null && search.source().collapse() != null && collapsing.add(task.getId());
            ThreadContext.StoredContext outside = thread.newStoredContext(true, List.of(NOTE));
            try {
                thread.putTransient(NOTE, new Origin(search, task));
                chain.proceed(
                        task,
                        action,
                        request,
                        collapses
                                ? ActionListener.runAfter(listener, () -> collapsing.remove(task.getId()))
                                : listener);
            } finally {
                outside.restore();
            }
        }
    }
}
