package org.noisyrank.opensearch;

import java.io.IOException;
import java.net.SocketTimeoutException;
import java.net.URI;
import java.net.URL;
import java.nio.charset.StandardCharsets;
import java.security.PrivilegedAction;
import java.util.Arrays;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;
import org.opensearch.common.settings.Setting;
import org.opensearch.common.settings.Setting.Property;
import org.opensearch.common.settings.Settings;
import org.opensearch.common.unit.TimeValue;
import org.opensearch.common.util.concurrent.OpenSearchExecutors;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.threadpool.Scheduler;

/**
 * Calls the service. Its address and token are node settings, because anyone who
 * can search can write a pipeline. The calls block, on threads of our own.
 */
final class ServiceClient {
    private static final Setting<String> ADDRESS =
            Setting.simpleString("noisyrank.service.url", "http://127.0.0.1:19400", Property.NodeScope);
    private static final Setting<String> TOKEN =
            Setting.simpleString("noisyrank.service.token", Property.NodeScope, Property.Filtered);
    private static final Setting<TimeValue> TIMEOUT = Setting.timeSetting(
            "noisyrank.service.timeout",
            TimeValue.timeValueMillis(400),
            TimeValue.timeValueMillis(1),
            TimeValue.timeValueMinutes(1),
            Property.NodeScope);
    private static final Setting<Integer> THREADS =
            Setting.intSetting("noisyrank.service.threads", 16, 1, 512, Property.NodeScope);
    static final List<Setting<?>> SETTINGS = List.of(ADDRESS, TOKEN, TIMEOUT, THREADS);

    /** Calls that share an affinity go by one connection if it is free, and so to one worker of the service. */
    static final class Affinity {
        private volatile Connection connection;
    }

    private final FaultLog faults;
    private final URL endpoint;
    private final String token;
    private final int timeoutMillis;
    private final ThreadPoolExecutor executor;
    private final Deque<Connection> idle = new ConcurrentLinkedDeque<>();

    ServiceClient(Settings settings, FaultLog faults) {
        this.faults = faults;
        String address = ADDRESS.get(settings).replaceAll("/+$", "");
        if (!address.matches("https?://[^/].*")) {
            throw new IllegalArgumentException(ADDRESS.getKey() + " must start with http:// or https://");
        }
        endpoint = parsed(address + "/_noisyrank/plugin/");
        token = TOKEN.get(settings).strip();
        timeoutMillis = (int) TIMEOUT.get(settings).millis();
        int threads = THREADS.get(settings);
        executor = new ThreadPoolExecutor(
                threads,
                threads,
                0,
                TimeUnit.SECONDS,
                new ArrayBlockingQueue<>(threads),
                OpenSearchExecutors.daemonThreadFactory("noisyrank"));
    }

    /** Calls exactly one of {@code then} and {@code otherwise}, inside the timeout and in the caller's context. */
    <T> void ask(
            Affinity affinity,
            String route,
            Map<String, Object> body,
            Function<Map<String, Object>, T> read,
            Parameters node,
            Consumer<T> then,
            Consumer<Reason> otherwise) {
        Supplier<ThreadContext.StoredContext> caller = node.threadContext.newRestorableContext(false);
        CompletableFuture<Runnable> next = new CompletableFuture<>();
        next.thenAccept(step -> {
            ThreadContext.StoredContext borrowed = caller.get();
            try {
                step.run();
            } finally {
                borrowed.restore();
            }
        });
        Consumer<Reason> fail = reason -> next.complete(() -> otherwise.accept(reason));
        try {
            Scheduler.ScheduledCancellable timer =
                    node.scheduler.apply((long) timeoutMillis, () -> fail.accept(Reason.TIMEOUT));
            next.thenRun(timer::cancel);
            executor.execute(() -> {
                try {
                    T answer = next.isDone() ? null : read.apply(privileged(() -> call(affinity, route, body)));
                    next.complete(() -> then.accept(answer));
                } catch (Unanswered unanswered) {
                    faults.record(unanswered.reason, unanswered.getMessage());
                    fail.accept(unanswered.reason);
                } catch (RuntimeException nonsense) {
                    faults.record(Reason.SERVICE_ERROR, nonsense);
                    fail.accept(Reason.SERVICE_ERROR);
                }
            });
        } catch (RejectedExecutionException full) {
            fail.accept(Reason.OVERLOADED);
        }
    }

    /** Other calls will take this connection only if no other is free. */
    void reserve(Affinity affinity) {
        Connection connection = affinity.connection;
        if (idle.remove(connection)) {
            idle.addLast(connection);
        }
    }

    void close() {
        executor.shutdown();
        idle.forEach(Connection::close);
    }

    private Map<String, Object> call(Affinity affinity, String route, Map<String, Object> body) {
        try {
            Connection.Reply reply = send(affinity, request(route, Json.write(body)));
            if (reply.status != 200) {
                throw new Unanswered(
                        reply.status == 401 || reply.status == 403 ? Reason.SERVICE_REFUSED : Reason.SERVICE_ERROR,
                        "the service answered " + reply.status);
            }
            return Json.read(reply.body);
        } catch (SocketTimeoutException slow) {
            throw new Unanswered(Reason.TIMEOUT, "the service did not answer in " + timeoutMillis + " ms");
        } catch (IOException | SecurityException unreachable) {
            throw new Unanswered(Reason.SERVICE_UNAVAILABLE, unreachable.toString());
        }
    }

    /** A kept connection may have been closed meanwhile. Then a new one is tried. */
    private Connection.Reply send(Affinity affinity, byte[] request) throws IOException {
        Connection connection = affinity.connection;
        if (connection == null || !idle.remove(connection)) {
            connection = idle.pollFirst();
        }
        Connection.Reply reply = connection != null && connection.isUsable() ? connection.send(request) : null;
        if (reply == null) {
            if (connection != null) {
                connection.close();
            }
            connection = new Connection(endpoint, timeoutMillis);
            reply = connection.send(request);
        }
        if (reply == null) {
            throw new IOException("the service hung up");
        }
        affinity.connection = connection;
        if (connection.isUsable()) {
            idle.addFirst(connection);
        }
        return reply;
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

    /** A URI has no host where the name has an underscore, as a container's may. */
    private static URL parsed(String address) {
        try {
            return URI.create(address).toURL();
        } catch (IOException malformed) {
            throw new IllegalArgumentException(ADDRESS.getKey() + " is not an address", malformed);
        }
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
