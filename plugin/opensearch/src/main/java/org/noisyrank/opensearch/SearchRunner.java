package org.noisyrank.opensearch;

import java.util.Map;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.action.support.ContextPreservingActionListener;
import org.opensearch.core.action.ActionListener;
import org.opensearch.core.tasks.TaskCancelledException;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;

/**
 * Makes a {@link Conversation}'s moves inside a search pipeline. Nothing here blocks.
 *
 * <p>A pipeline runs exactly one search, between our two processors, and its failure is final. That search is the
 * user's own if a step asks for it, or the first step's if other code must see the real search. Every other search is
 * one of ours, sent as the caller, so that another can follow if it fails. If the page is ready before the pipeline has
 * searched, the pipeline is given a search of nothing.
 */
final class SearchRunner {
    private final Service service;
    private final Parameters node;
    private final PipelineSearch pipeline;
    private final Conversation conversation;
    private final ServiceHttp.Affinity affinity = new ServiceHttp.Affinity();
    private final ActionListener<SearchRequest> beforeSearch;

    private boolean hasHandedOver;
    private ActionListener<SearchResponse> afterSearch;
    /** The page, while the pipeline searches nothing. */
    private SearchResponse ready;

    /** The listener gets the search that the pipeline is to run. */
    SearchRunner(Service service, Parameters node, PipelineSearch pipeline, ActionListener<SearchRequest> listener) {
        this.service = service;
        this.node = node;
        this.pipeline = pipeline;
        conversation = new Conversation(pipeline.user);
        beforeSearch = listener;
    }

    /** Called by the request processor. */
    void begin() {
        advance(this::firstMove, Reason.INTERNAL_ERROR);
    }

    /** Called by the response processor. The listener gets the response for the client. */
    void resume(SearchResponse response, ActionListener<SearchResponse> listener) {
        afterSearch = listener;
        if (ready == null) {
            received(response, null);
        } else {
            respond(ready);
        }
    }

    /** The response's {@code ext.noisyrank}. */
    Map<String, Object> report() {
        return conversation.report();
    }

    /** The policy decides, if the service has said which it is. */
    boolean failsClosed(boolean byDefault) {
        return conversation.step() == null ? byDefault : conversation.step().failClosed;
    }

    boolean carriesUbi() {
        return Json.asMap(pipeline.user.body.get("ext")).containsKey("ubi");
    }

    private Move firstMove() {
        if (pipeline.isBypassed()) {
            return conversation.giveUp(Reason.BYPASSED);
        }
        Step known = service.firstSteps.get(pipeline.user.outline());
        if (known == null) {
            return conversation.ask();
        } else if (known.page != null) {
            service.counts.addUnasked(known.page.report, node);
        }
        return conversation.follow(known);
    }

    private void received(SearchResponse response, Exception error) {
        advance(() -> conversation.received(response, error), Reason.INTERNAL_ERROR);
    }

    /** The boundary: a fault is logged and counted, and the user's own search is sent. */
    private void advance(Supplier<Move> next, Reason ifItThrows) {
        Move move;
        try {
            move = next.get();
        } catch (RuntimeException | StackOverflowError fault) {
            service.faults.record(ifItThrows, FaultLog.typeAndPlace(fault));
            move = giveUp(ifItThrows);
        }
        make(move);
    }

    /** Each search now asks first, so that none is widened for nothing. */
    private Move giveUp(Reason reason) {
        service.firstSteps.clear();
        return conversation.giveUp(reason);
    }

    private void make(Move move) {
        if (move.call != null) {
            Consumer<Map<String, Object>> answered =
                    step -> advance(() -> follow(new Step(step)), Reason.SERVICE_ERROR);
            Consumer<Reason> unanswered = reason -> make(giveUp(reason));
            service.client.ask(affinity, "step", move.call, node, answered, unanswered, this::broke);
        } else if (move.search != null) {
            search(move);
        } else if (move.response != null) {
            respond(move.response);
        } else {
            fail(move.error);
        }
    }

    private Move follow(Step step) {
        boolean isFirst = conversation.step() == null;
        Move move = conversation.follow(step);
        if (step.endsReuse) {
            service.firstSteps.clear();
        }
        if (!isFirst) {
            service.firstSteps.rankingEnded();
        } else if (step.reuseMillis > 0) {
            service.firstSteps.put(pipeline.user.outline(), step);
        } else if (step.page == null) {
            // Under load, the worker that answered is holding a permit for this search.
            service.client.http.reserve(affinity);
        }
        return move;
    }

    private void search(Move move) {
        if (pipeline.isCancelled()) {
            fail(new TaskCancelledException("the search was cancelled"));
        } else if (!hasHandedOver && pipeline.runsItself(move.isOwn)) {
            handOver(pipeline.withSource(move.search));
        } else {
            ActionListener<SearchResponse> listener = ActionListener.wrap(
                    response -> guarded(() -> received(response, null)), error -> guarded(() -> received(null, error)));
            node.client.search(
                    pipeline.internalSearch(move.search),
                    ContextPreservingActionListener.wrapPreservingContext(listener, node.threadContext));
        }
    }

    private void respond(SearchResponse response) {
        if (!hasHandedOver) {
            ready = response;
            handOver(pipeline.searchOfNothing());
            return;
        }
        service.counts.add(conversation.route(), conversation.reason(), node);
        if (!conversation.isToBeLogged()) {
            afterSearch.onResponse(response);
        } else if (conversation.step().waitsForLog) {
            // An experiment must not lose its records under load, so its searches wait for the call.
            log(() -> afterSearch.onResponse(response), this::broke);
        } else {
            log(() -> {}, fault -> {});
            afterSearch.onResponse(response);
        }
    }

    /** The search goes on whether or not the call works. */
    private void log(Runnable then, Consumer<Throwable> broken) {
        byte[] call = conversation.call();
        service.client.ask(affinity, "step", call, node, reply -> then.run(), why -> then.run(), broken);
    }

    private void fail(Exception error) {
        service.counts.add(conversation.route(), null, node);
        waiting().onFailure(error);
    }

    private void guarded(Runnable work) {
        try {
            work.run();
        } catch (RuntimeException fault) {
            service.faults.record(Reason.INTERNAL_ERROR, FaultLog.typeAndPlace(fault));
            broke(fault);
        }
    }

    /** A move threw, past the boundary. Whoever is still waiting must hear of it. */
    private void broke(Throwable fault) {
        waiting().onFailure(new IllegalStateException(FaultLog.typeAndPlace(fault)));
    }

    private ActionListener<?> waiting() {
        return afterSearch == null ? beforeSearch : afterSearch;
    }

    private void handOver(SearchRequest search) {
        hasHandedOver = true;
        beforeSearch.onResponse(search);
    }
}
