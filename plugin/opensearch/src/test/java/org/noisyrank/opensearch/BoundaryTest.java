package org.noisyrank.opensearch;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.lang.reflect.Constructor;
import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.function.BiFunction;
import java.util.function.Consumer;
import org.junit.jupiter.api.Assertions;
import org.junit.jupiter.api.Test;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.action.search.SearchResponse;
import org.opensearch.common.settings.Settings;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.core.action.ActionListener;
import org.opensearch.plugins.SearchPipelinePlugin.Parameters;
import org.opensearch.search.builder.SearchSourceBuilder;
import org.opensearch.search.pipeline.PipelineProcessingContext;
import org.opensearch.threadpool.Scheduler.ScheduledCancellable;

/** What becomes of a fault of the plugin's own. */
final class BoundaryTest {
    @Test
    void itIsLoggedAndCountedAndTheUsersOwnSearchIsSent() throws ReflectiveOperationException {
        List<String> warnings = new ArrayList<>();
        List<Runnable> reports = new ArrayList<>();
        List<SearchRequest> sent = new ArrayList<>();
        List<SearchResponse> given = new ArrayList<>();
        Service service = new Service(Settings.EMPTY, new FaultLog(warnings::add));
        Parameters node = brokenNode(reports);
        PipelineProcessingContext context = new PipelineProcessingContext();
        SearchRequest request = new SearchRequest("i").source(new SearchSourceBuilder().size(3));

        new WindowProcessor(null, null, new HashMap<>(), service, node)
                .processRequestAsync(request, context, ActionListener.wrap(sent::add, Assertions::fail));
        new RerankProcessor(null, null, new HashMap<>(), service, node)
                .processResponseAsync(
                        request,
                        Fixtures.response(Map.of("hits", List.of())),
                        context,
                        ActionListener.wrap(given::add, Assertions::fail));

        assertEquals(List.of(new SearchRequest("i").source(new SearchSourceBuilder().size(3))), sent);
        assertTrue(given.toString().contains("\"reason\":\"internal_error\""), given.toString());
        assertEquals(1, reports.size());
        assertTrue(warnings.get(0).contains("NullPointerException at org.noisyrank"), warnings.toString());
        service.client.close();
    }

    @Test
    void aFaultInWhatFollowsACallIsLoggedAndPassedOn() throws Exception {
        List<String> warnings = new CopyOnWriteArrayList<>();
        Settings settings = Settings.builder()
                .put("noisyrank.service.url", "http://127.0.0.1:1")
                .build();
        ServiceClient client = new ServiceClient(settings, new FaultLog(warnings::add));
        CompletableFuture<Throwable> told = new CompletableFuture<>();
        Consumer<Reason> faulty = reason -> {
            throw new StackOverflowError();
        };

        client.ask(
                new ServiceHttp.Affinity(),
                "step",
                Json.write(Map.of()),
                brokenNode(new ArrayList<>()),
                reply -> {},
                faulty,
                told::complete);

        assertSame(StackOverflowError.class, told.get(30, TimeUnit.SECONDS).getClass());
        assertTrue(warnings.toString().contains("StackOverflowError"), warnings.toString());
        client.close();
    }

    /** It has no cluster state, so reading a search fails. The constructor differs between the two lines. */
    private static Parameters brokenNode(List<Runnable> scheduled) throws ReflectiveOperationException {
        BiFunction<Long, Runnable, Object> scheduler = (delay, task) -> {
            scheduled.add(task);
            return Proxy.newProxyInstance(
                    ScheduledCancellable.class.getClassLoader(),
                    new Class<?>[] {ScheduledCancellable.class},
                    (timer, method, arguments) -> false);
        };
        Map<Class<?>, Object> given =
                Map.of(ThreadContext.class, new ThreadContext(Settings.EMPTY), BiFunction.class, scheduler);
        Constructor<?> constructor = Parameters.class.getConstructors()[0];
        return (Parameters) constructor.newInstance(
                Arrays.stream(constructor.getParameterTypes()).map(given::get).toArray());
    }
}
