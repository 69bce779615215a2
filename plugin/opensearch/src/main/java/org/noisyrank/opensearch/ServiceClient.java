package org.noisyrank.opensearch;

import java.io.IOException;
import java.net.SocketTimeoutException;
import java.net.URI;
import java.security.PrivilegedAction;
import java.util.Map;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.apache.hc.client5.http.HttpResponseException;
import org.noisyrank.opensearch.ServiceHttp.Affinity;
import org.opensearch.common.settings.Settings;
import org.opensearch.common.util.concurrent.OpenSearchExecutors;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.threadpool.Scheduler;

/** Calls the service, inside a timeout and behind a circuit breaker. The calls block, on threads of our own. */
final class ServiceClient {
    private static final long MILLIS_BETWEEN_PROBES = 200;

    final ServiceHttp http;

    private final FaultLog faults;
    private final int timeoutMillis;
    private final ThreadPoolExecutor executor;
    private final CircuitBreaker breaker = new CircuitBreaker();
    private volatile String token;

    ServiceClient(Settings settings, FaultLog faults) {
        this.faults = faults;
        URI endpoint = ServiceSettings.endpoint(settings);
        token = ServiceSettings.token(settings);
        timeoutMillis = (int) ServiceSettings.TIMEOUT.get(settings).millis();
        int threads = ServiceSettings.THREADS.get(settings);
        http = privileged(() -> new ServiceHttp(endpoint, threads, timeoutMillis));
        executor = new ThreadPoolExecutor(
                threads,
                threads,
                0,
                TimeUnit.SECONDS,
                new ArrayBlockingQueue<>(threads),
                OpenSearchExecutors.daemonThreadFactory("noisyrank"));
    }

    void reload(Settings settings) {
        token = ServiceSettings.token(settings);
    }

    /**
     * Calls exactly one of {@code then} and {@code otherwise}, inside the timeout and in the caller's context. If that
     * one throws, {@code broken} is told.
     */
    void ask(
            Affinity affinity,
            String route,
            byte[] body,
            Parameters node,
            Consumer<Map<String, Object>> then,
            Consumer<Reason> otherwise,
            Consumer<Throwable> broken) {
        if (breaker.isOpen()) {
            faults.record(Reason.SERVICE_UNAVAILABLE, "the circuit breaker is open, as the service does not answer");
            otherwise.accept(Reason.SERVICE_UNAVAILABLE);
            return;
        }
        Consumer<Map<String, Object>> answered = answer -> {
            breaker.record(false);
            then.accept(answer);
        };
        Consumer<Reason> unanswered = reason -> {
            if (reason != Reason.OVERLOADED && breaker.record(reason == Reason.TIMEOUT)) {
                probe(node);
            }
            otherwise.accept(reason);
        };
        submit(() -> call(affinity, route, body), node, answered, unanswered, broken);
    }

    void close() {
        executor.shutdown();
        http.close();
    }

    /** Asks again and again until the service answers, or fails quickly. An empty report changes nothing there. */
    private void probe(Parameters node) {
        Consumer<Reason> unanswered = reason -> {
            if (reason != Reason.TIMEOUT && reason != Reason.OVERLOADED) {
                breaker.close();
            } else if (!executor.isShutdown()) {
                node.scheduler.apply(MILLIS_BETWEEN_PROBES, () -> probe(node));
            }
        };
        PrivilegedAction<Map<String, Object>> call = () -> call(new Affinity(), "counts", Json.write(Map.of()));
        submit(call, node, reply -> breaker.close(), unanswered, fault -> breaker.close());
    }

    private void submit(
            PrivilegedAction<Map<String, Object>> call,
            Parameters node,
            Consumer<Map<String, Object>> then,
            Consumer<Reason> otherwise,
            Consumer<Throwable> broken) {
        Supplier<ThreadContext.StoredContext> caller = node.threadContext.newRestorableContext(false);
        // Whichever of the call and its timer ends first says what happens next.
        CompletableFuture<Runnable> next = new CompletableFuture<>();
        next.thenAccept(step -> {
            ThreadContext.StoredContext borrowed = caller.get();
            try {
                step.run();
            } catch (RuntimeException | Error fault) {
                // A future would keep it to itself, and the search would wait for ever.
                faults.record(Reason.INTERNAL_ERROR, FaultLog.typeAndPlace(fault));
                broken.accept(fault);
            } finally {
                borrowed.restore();
            }
        });
        Consumer<Unanswered> fail = why -> next.complete(() -> {
            faults.record(why.reason, why.getMessage());
            otherwise.accept(why.reason);
        });
        try {
            Scheduler.ScheduledCancellable timer =
                    node.scheduler.apply((long) timeoutMillis, () -> fail.accept(late()));
            next.thenRun(timer::cancel);
            executor.execute(() -> {
                try {
                    Map<String, Object> answer = next.isDone() ? null : privileged(call);
                    next.complete(() -> then.accept(answer));
                } catch (Unanswered unanswered) {
                    fail.accept(unanswered);
                } catch (RuntimeException nonsense) {
                    fail.accept(new Unanswered(Reason.SERVICE_ERROR, FaultLog.typeAndPlace(nonsense)));
                }
            });
        } catch (RejectedExecutionException full) {
            fail.accept(new Unanswered(Reason.OVERLOADED, "all of noisyrank.service.threads are busy"));
        }
    }

    private Map<String, Object> call(Affinity affinity, String route, byte[] body) {
        try {
            return Json.read(http.post(affinity, route, token, body));
        } catch (HttpResponseException refusal) {
            throw refused(refusal.getStatusCode());
        } catch (SocketTimeoutException slow) {
            throw late();
        } catch (IOException | SecurityException unreachable) {
            throw new Unanswered(Reason.SERVICE_UNAVAILABLE, unreachable.toString());
        }
    }

    private Unanswered late() {
        return new Unanswered(Reason.TIMEOUT, "the service did not answer in " + timeoutMillis + " ms");
    }

    private static Unanswered refused(int status) {
        if (status == 409) {
            return new Unanswered(Reason.PROTOCOL_MISMATCH, "the service is of another release than this plugin");
        }
        Reason reason = status == 401 || status == 403 ? Reason.SERVICE_REFUSED : Reason.SERVICE_ERROR;
        return new Unanswered(reason, "the service answered " + status);
    }

    /** Both sandboxes, 2.19's security manager and 3.x's agent, stop their stack walk here. */
    @SuppressWarnings({"removal", "deprecation"})
    private static <T> T privileged(PrivilegedAction<T> action) {
        return java.security.AccessController.doPrivileged(action);
    }

    /** Its message is for the log. */
    @SuppressWarnings("serial")
    private static final class Unanswered extends RuntimeException {
        final Reason reason;

        Unanswered(Reason reason, String detail) {
            super(detail, null, false, false);
            this.reason = reason;
        }
    }
}
