package org.noisyrank.opensearch;

import java.util.Map;
import java.util.function.Consumer;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;

/** What we ask of the service. Each call gives exactly one answer, or a reason why not. */
final class Service {
    final FaultLog faults;
    final Counts counts;

    private final ServiceClient client;
    private final PlanCache plans = new PlanCache();

    Service(ServiceClient client, FaultLog faults) {
        this.client = client;
        this.faults = faults;
        counts = new Counts(client);
    }

    void plan(
            Map<String, Object> request,
            Parameters node,
            Consumer<Plan> then,
            Consumer<Reason> otherwise,
            Consumer<Throwable> broken) {
        Plan known = plans.get(request);
        if (known != null) {
            then.accept(known);
            return;
        }
        ConnectionPool.Affinity affinity = new ConnectionPool.Affinity();
        Consumer<Plan> planned = plan -> {
            if (!plan.reusable && plan.decision == null) {
                client.connections.reserve(
                        affinity); // Under load, the worker that answered is holding a permit for this search.
            }
            plans.put(request, plan);
            then.accept(plan);
        };
        client.ask(
                affinity,
                "plan",
                plans.withShedCount(request),
                reply -> new Plan(reply, affinity),
                node,
                planned,
                otherwise,
                broken);
    }

    /** After a fallback, plans are asked for again, so that no search is widened for nothing. */
    void rank(
            FlowState state,
            Map<String, Object> request,
            Parameters node,
            Consumer<Ranking> then,
            Consumer<Reason> otherwise,
            Consumer<Throwable> broken) {
        Consumer<Ranking> ranked = ranking -> {
            plans.rankingEnded();
            if (ranking.decision.outcome == Outcome.FALLBACK) {
                plans.clear();
            }
            then.accept(ranking);
        };
        Consumer<Reason> unanswered = reason -> {
            plans.clear();
            otherwise.accept(reason);
        };
        client.ask(
                state.plan.affinity,
                "rank",
                request,
                reply -> new Ranking(reply, state.window.keys.size(), state.pageSize()),
                node,
                ranked,
                unanswered,
                broken);
    }

    /** Has the served page logged. The search goes on whether or not that works. */
    void log(Map<String, Object> request, Parameters node, Runnable then, Consumer<Throwable> broken) {
        client.ask(
                new ConnectionPool.Affinity(),
                "served",
                request,
                reply -> reply,
                node,
                reply -> then.run(),
                reason -> then.run(),
                broken);
    }
}
