package org.noisyrank.opensearch;

import java.io.IOException;
import java.net.SocketTimeoutException;
import java.net.URL;
import java.nio.charset.StandardCharsets;
import java.security.PrivilegedAction;
import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;
import org.noisyrank.opensearch.ConnectionPool.Affinity;
import org.opensearch.common.settings.Settings;
import org.opensearch.common.util.concurrent.OpenSearchExecutors;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.threadpool.Scheduler;

/** Calls the service, inside a timeout and behind a circuit breaker. The calls block, on threads of our own. */
final class ServiceClient {
    private static final long MILLIS_BETWEEN_PROBES = 200;

    final ConnectionPool connections;

    private final FaultLog faults;
    private final URL endpoint;
    private final int timeoutMillis;
    private final ThreadPoolExecutor executor;
    private final CircuitBreaker breaker = new CircuitBreaker();
    private volatile String token;

    ServiceClient(Settings settings, FaultLog faults) {
        this.faults = faults;
        endpoint = ServiceSettings.endpoint(settings);
        token = ServiceSettings.token(settings);
        timeoutMillis = (int) ServiceSettings.TIMEOUT.get(settings).millis();
        connections = new ConnectionPool(endpoint, timeoutMillis);
        int threads = ServiceSettings.THREADS.get(settings);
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
    <T> void ask(
            Affinity affinity,
            String route,
            Map<String, Object> body,
            Function<Map<String, Object>, T> read,
            Parameters node,
            Consumer<T> then,
            Consumer<Reason> otherwise,
            Consumer<Throwable> broken) {
        if (breaker.isOpen()) {
            faults.record(Reason.SERVICE_UNAVAILABLE, "the circuit breaker is open, as the service does not answer");
            otherwise.accept(Reason.SERVICE_UNAVAILABLE);
            return;
        }
        Consumer<T> answered = answer -> {
            breaker.record(false);
            then.accept(answer);
        };
        Consumer<Reason> unanswered = reason -> {
            if (reason != Reason.OVERLOADED && breaker.record(reason == Reason.TIMEOUT)) {
                probe(node);
            }
            otherwise.accept(reason);
        };
        submit(() -> read.apply(call(affinity, route, body)), node, answered, unanswered, broken);
    }

    void close() {
        executor.shutdown();
        connections.close();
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
        submit(
                () -> call(new Affinity(), "counts", Map.of()),
                node,
                reply -> breaker.close(),
                unanswered,
                fault -> breaker.close());
    }

    private <T> void submit(
            PrivilegedAction<T> call,
            Parameters node,
            Consumer<T> then,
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
                    T answer = next.isDone() ? null : privileged(call);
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

    private Map<String, Object> call(Affinity affinity, String route, Map<String, Object> body) {
        try {
            Connection.Reply reply = connections.send(affinity, request(route, Json.write(body)));
            if (reply.status == 409) {
                throw new Unanswered(Reason.PROTOCOL_MISMATCH, "the service is of another release than this plugin");
            }
            if (reply.status != 200) {
                boolean refused = reply.status == 401 || reply.status == 403;
                throw new Unanswered(
                        refused ? Reason.SERVICE_REFUSED : Reason.SERVICE_ERROR,
                        "the service answered " + reply.status);
            }
            return Json.read(reply.body);
        } catch (SocketTimeoutException slow) {
            throw late();
        } catch (IOException | SecurityException unreachable) {
            throw new Unanswered(Reason.SERVICE_UNAVAILABLE, unreachable.toString());
        }
    }

    private Unanswered late() {
        return new Unanswered(Reason.TIMEOUT, "the service did not answer in " + timeoutMillis + " ms");
    }

    private byte[] request(String route, byte[] body) {
        byte[] head = ("POST " + endpoint.getPath() + route + " HTTP/1.1\r\n"
                        + "Host: " + endpoint.getHost() + (endpoint.getPort() < 0 ? "" : ":" + endpoint.getPort())
                        + "\r\n"
                        + "Authorization: Bearer " + token + "\r\n"
                        + "Content-Type: application/json\r\n"
                        + "Content-Length: " + body.length + "\r\n\r\n")
                .getBytes(StandardCharsets.UTF_8);
        byte[] whole = Arrays.copyOf(head, head.length + body.length);
        System.arraycopy(body, 0, whole, head.length, body.length);
        return whole;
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
