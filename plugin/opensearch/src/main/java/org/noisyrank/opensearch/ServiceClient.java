package org.noisyrank.opensearch;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.HttpURLConnection;
import java.net.Proxy;
import java.net.SocketTimeoutException;
import java.net.URI;
import java.security.PrivilegedAction;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.CompletableFuture;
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
 * can search can write a pipeline. The call is a blocking HttpURLConnection on threads of our own:
 * java.net.http does its I/O on threads that the sandbox does not always trust.
 */
final class ServiceClient {
    private static final Setting<String> URL = Setting.simpleString("noisyrank.service.url", "http://127.0.0.1:19400", Property.NodeScope);
    private static final Setting<String> TOKEN = Setting.simpleString("noisyrank.service.token", Property.NodeScope, Property.Filtered);
    private static final Setting<TimeValue> TIMEOUT = Setting.timeSetting(
        "noisyrank.service.timeout",
        TimeValue.timeValueMillis(400),
        TimeValue.timeValueMillis(1),
        TimeValue.timeValueMinutes(1),
        Property.NodeScope
    );
    private static final Setting<Integer> THREADS = Setting.intSetting("noisyrank.service.threads", 16, 1, 512, Property.NodeScope);
    static final List<Setting<?>> SETTINGS = List.of(URL, TOKEN, TIMEOUT, THREADS);

    private static final int MAX_REPLY_BYTES = 1 << 20;

    private final URI endpoint;
    private final String token;
    private final int timeoutMillis;
    private final ThreadPoolExecutor executor;

    ServiceClient(Settings settings) {
        endpoint = URI.create(URL.get(settings).replaceAll("/+$", "") + "/_noisyrank/plugin/");
        if (!List.of("http", "https").contains(String.valueOf(endpoint.getScheme()))) {
            throw new IllegalArgumentException(URL.getKey() + " must start with http:// or https://");
        }
        token = TOKEN.get(settings);
        timeoutMillis = (int) TIMEOUT.get(settings).millis();
        int threads = THREADS.get(settings);
        executor = new ThreadPoolExecutor(
            threads,
            threads,
            0,
            TimeUnit.SECONDS,
            new ArrayBlockingQueue<>(threads),
            OpenSearchExecutors.daemonThreadFactory("noisyrank")
        );
    }

    /** Calls exactly one of {@code then} and {@code otherwise}, inside the timeout and in the caller's context. */
    <T> void ask(
        String route,
        Map<String, Object> errand,
        Function<Map<String, Object>, T> read,
        Parameters node,
        Consumer<T> then,
        Consumer<String> otherwise
    ) {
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
        Consumer<String> fail = reason -> next.complete(() -> otherwise.accept(reason));
        try {
            Scheduler.ScheduledCancellable timer = node.scheduler.apply((long) timeoutMillis, () -> fail.accept("timeout"));
            next.thenRun(timer::cancel);
            executor.execute(() -> {
                try {
                    T answer = next.isDone() ? null : read.apply(privileged(() -> call(route, errand)));
                    next.complete(() -> then.accept(answer));
                } catch (Unanswered unanswered) {
                    fail.accept(unanswered.getMessage());
                } catch (RuntimeException nonsense) {
                    fail.accept("service_error");
                }
            });
        } catch (RejectedExecutionException full) {
            fail.accept("overloaded");
        }
    }

    void close() {
        executor.shutdown();
    }

    private Map<String, Object> call(String route, Map<String, Object> errand) {
        try {
            HttpURLConnection connection = post(route, Json.write(errand));
            int status = connection.getResponseCode();
            byte[] reply;
            try (InputStream in = status < 400 ? connection.getInputStream() : connection.getErrorStream()) {
                reply = in == null ? new byte[0] : in.readNBytes(MAX_REPLY_BYTES);
            }
            if (status != 200) {
                throw new Unanswered(status == 401 || status == 403 ? "service_refused" : "service_error");
            }
            return Json.read(reply);
        } catch (SocketTimeoutException slow) {
            throw new Unanswered("timeout");
        } catch (IOException | SecurityException unreachable) {
            throw new Unanswered("service_unavailable");
        }
    }

    private HttpURLConnection post(String route, byte[] body) throws IOException {
        HttpURLConnection connection = (HttpURLConnection) endpoint.resolve(route).toURL().openConnection(Proxy.NO_PROXY);
        connection.setInstanceFollowRedirects(false);
        connection.setUseCaches(false);
        connection.setConnectTimeout(timeoutMillis);
        connection.setReadTimeout(timeoutMillis);
        connection.setRequestProperty("Content-Type", "application/json");
        connection.setRequestProperty("Authorization", "Bearer " + token);
        connection.setDoOutput(true);
        try (OutputStream out = connection.getOutputStream()) {
            out.write(body);
        }
        return connection;
    }

    /** Both sandboxes, 2.19's security manager and 3.x's agent, stop their stack walk here. */
    @SuppressWarnings({ "removal", "deprecation" })
    private static <T> T privileged(PrivilegedAction<T> action) {
        return java.security.AccessController.doPrivileged(action);
    }

    /** Its message is the reason to report. */
    @SuppressWarnings("serial")
    private static final class Unanswered extends RuntimeException {
        Unanswered(String reason) {
            super(reason, null, false, false);
        }
    }
}
