package org.noisyrank.opensearch;

import java.util.Map;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Supplier;
import org.noisyrank.opensearch.FlowState.Phase;
import org.opensearch.ExceptionsHelper;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.support.ContextPreservingActionListener;
import org.opensearch.core.action.ActionListener;
import org.opensearch.core.rest.RestStatus;
import org.opensearch.core.tasks.TaskCancelledException;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.builder.SearchSourceBuilder;

/**
 * Runs one {@link SearchFlow} inside a search pipeline. Nothing here blocks.
 *
 * <p>A pipeline runs exactly one search, between our two processors, and its failure is final. That search is the
 * user's own if the flow needs it, or the window if other code must see the real search. Every other search is one of
 * ours, sent as the caller, so that another can follow if it fails. If the page is ready before the pipeline has
 * searched, the pipeline is given a search of nothing.
 */
final class SearchFlowRunner {
    /** The key under which our two processors share the runner. */
    static final String ATTRIBUTE = "noisyrank.plan";

    private final Service service;
    private final SplitHistory history;
    private final Parameters node;
    private final long began = System.nanoTime();

    private SearchRequest request;
    private SearchSourceBuilder original;
    private PipelineSearch pipeline;
    private FlowState state;
    /** Whichever of our two processors is waiting. */
    private ActionListener<SearchRequest> beforeSearch;

    private ActionListener<SearchResponse> afterSearch;
    /** The request processor's listener, even once it has been answered. */
    private ActionListener<SearchRequest> pipelineListener;

    private boolean hadFault;
    /** Null unless the search is logged. */
    private String queryId;
    /** Set when the flow is beyond help, and the pipeline's own search must serve as it is. */
    private boolean abandoned;

    SearchFlowRunner(Service service, SplitHistory history, Parameters node) {
        this.service = service;
        this.history = history;
        this.node = node;
    }

    /** Called by the request processor. The listener gets the search that the pipeline is to run. */
    void begin(SearchRequest given, String policy, int window, ActionListener<SearchRequest> listener) {
        request = given;
        original = given.source();
        beforeSearch = listener;
        pipelineListener = listener;
        advance(() -> {
            pipeline = new PipelineSearch(given, policy, window, node);
            return SearchFlow.start(pipeline.search, pipeline.environment());
        });
    }

    /** Called by the response processor. The listener gets the response for the client. */
    void resume(SearchResponse response, ActionListener<SearchResponse> listener) {
        afterSearch = listener;
        if (abandoned) {
            listener.onResponse(response);
        } else if (state.phase == Phase.DONE) {
            advance(() -> state);
        } else {
            on(FlowEvent.searchAnswered(response));
        }
    }

    Decision decision() {
        return abandoned ? new Decision(Reason.INTERNAL_ERROR) : state.served();
    }

    /** Null if the service was not asked, or did not answer. */
    Plan plan() {
        return state == null ? null : state.plan;
    }

    /** The response's {@code ext.noisyrank}. */
    Map<String, Object> report() {
        Map<String, Object> report = decision().report(plan());
        if (queryId != null) {
            report.put("query_id", queryId);
        }
        return report;
    }

    boolean carriesUbi() {
        return original.ext().stream().anyMatch(ext -> ext.getWriteableName().equals("ubi"));
    }

    private void on(FlowEvent event) {
        advance(() -> SearchFlow.next(state, event));
    }

    /** The boundary: a fault of ours is logged and counted, and the user's own search is sent. */
    private void advance(Supplier<FlowState> transition) {
        try {
            state = transition.get();
            act();
        } catch (RuntimeException fault) {
            if (state == null && ExceptionsHelper.status(fault) == RestStatus.BAD_REQUEST) {
                abandoned = true; // The request is at fault, as with bad date math, and OpenSearch will say so.
                handOver(request);
                return;
            }
            service.faults.record(Reason.INTERNAL_ERROR, FaultLog.typeAndPlace(fault));
            if (state == null || hadFault) {
                abandon(fault);
            } else {
                hadFault = true;
                on(FlowEvent.gaveUp(Reason.INTERNAL_ERROR));
            }
        }
    }

    private void abandon(RuntimeException fault) {
        abandoned = true;
        service.counts.add(Route.ORIGINAL, decision(), node);
        if (beforeSearch != null) {
            handOver(request.source(original));
        } else if (state.phase == Phase.DONE) {
            afterSearch.onResponse(state.response);
        } else {
            afterSearch.onFailure(fault);
        }
    }

    /** A step threw past {@link #advance}. Whoever is still waiting must hear of it. */
    private void broke(Throwable fault) {
        RuntimeException wrapped = new IllegalStateException(FaultLog.typeAndPlace(fault));
        if (beforeSearch != null) {
            abandon(wrapped);
        } else {
            (afterSearch != null ? afterSearch : pipelineListener).onFailure(wrapped);
        }
    }

    private void act() {
        switch (state.phase) {
            case PLANNING:
                service.plan(
                        pipeline.messages.planRequest(),
                        node,
                        this::planned,
                        reason -> on(FlowEvent.gaveUp(reason)),
                        this::broke);
                break;
            case RANKING:
                service.rank(
                        state,
                        pipeline.messages.rankRequest(state),
                        node,
                        ranking -> on(FlowEvent.ranked(ranking)),
                        reason -> on(FlowEvent.gaveUp(reason)),
                        this::broke);
                break;
            case DONE:
                respond();
                break;
            case FAILED:
                service.counts.add(state.route, null, node);
                (beforeSearch != null ? beforeSearch : afterSearch).onFailure(state.error);
                break;
            default:
                search();
        }
    }

    private void planned(Plan plan) {
        advance(() -> {
            boolean split = pipeline.isAlone() && history.shouldSplit(pipeline.indices(), state.search, plan);
            return SearchFlow.next(state, FlowEvent.planned(plan, split));
        });
    }

    private void search() {
        if (pipeline.isCancelled()) {
            on(FlowEvent.searchFailed(new TaskCancelledException("the search was cancelled")));
        } else if (beforeSearch != null && pipeline.runsItself(state.phase)) {
            // Other processors may change what they are given, and shadow mode still needs the original.
            handOver(request.source(state.isShadow() ? state.request.shallowCopy() : state.request));
        } else {
            ActionListener<SearchResponse> listener = ActionListener.wrap(
                    response -> on(FlowEvent.searchAnswered(response)), error -> on(FlowEvent.searchFailed(error)));
            node.client.search(
                    pipeline.internalSearch(state.request),
                    ContextPreservingActionListener.wrapPreservingContext(listener, node.threadContext));
        }
    }

    private void respond() {
        if (beforeSearch != null) {
            handOver(pipeline.searchOfNothing());
            return;
        }
        history.record(pipeline.indices(), state);
        service.counts.add(state.route, state.decision, node);
        Plan plan = state.plan;
        boolean sampled = plan != null && ThreadLocalRandom.current().nextDouble() < plan.sample;
        if (plan == null || !(plan.logged || sampled) || (plan.failClosed && decision().outcome == Outcome.FALLBACK)) {
            afterSearch.onResponse(state.response);
            return;
        }
        queryId =
                (String) plan.labels.getOrDefault("query_id", UUID.randomUUID().toString());
        double seconds = (System.nanoTime() - began) / 1e9;
        Map<String, Object> record = pipeline.messages.logRequest(state, seconds, sampled, queryId);
        if (plan.logged) {
            // An experiment must not lose its records under load, so its searches wait for the call.
            service.log(record, node, () -> afterSearch.onResponse(state.response), this::broke);
        } else {
            service.log(record, node, () -> {}, fault -> {});
            afterSearch.onResponse(state.response);
        }
    }

    private void handOver(SearchRequest search) {
        ActionListener<SearchRequest> listener = beforeSearch;
        beforeSearch = null;
        listener.onResponse(search);
    }
}
