package org.noisyrank.opensearch;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;

import java.io.IOException;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestFactory;
import org.noisyrank.opensearch.FlowState.Phase;
import org.opensearch.ExceptionsHelper;
import org.opensearch.action.search.SearchRequest;
import org.opensearch.search.SearchHit;
import org.yaml.snakeyaml.LoaderOptions;
import org.yaml.snakeyaml.Yaml;

/** The plugin's flow against {@code tests/scenarios.yaml}, which Python's runs too, and in cases that only it has. */
final class SearchFlowTest {
    private static final Map<String, Object> SCENARIOS = scenarios();
    private static final Map<String, Object> PLAIN = Json.asMap(SCENARIOS.get("small hits take one phase"));

    @TestFactory
    Stream<DynamicTest> everyScenario() {
        return SCENARIOS.keySet().stream()
                .map(name -> DynamicTest.dynamicTest(name, () -> play(name, new SplitHistory())));
    }

    @Test
    void aTransitionLeavesItsStateAsItWas() throws IOException {
        FlowState planning = start(PLAIN, true, 10_000);
        assertEquals(Phase.FETCHING_WINDOW, planned(planning).phase);
        assertEquals(Phase.PLANNING, planning.phase);
        assertNull(planning.plan);
        assertEquals(2, planning.search.source.size());
    }

    @Test
    void aWindowThatTheIndexWouldRefuseIsNotAskedFor() throws IOException {
        FlowState state = planned(start(PLAIN, true, 3));
        assertSame(state.search.source, state.request);
        assertEquals("window_refused", state.decision.reason);
    }

    @Test
    void aPipelineThatCannotSearchAgainCutsThePageFromItsWindow() throws IOException {
        FlowState ranking = take(planned(start(PLAIN, false, 10_000)), ((List<?>) PLAIN.get("steps")).get(0));
        FlowState done = SearchFlow.next(ranking, FlowEvent.gaveUp(Reason.TIMEOUT));
        assertEquals(Phase.DONE, done.phase);
        assertEquals(List.of("a", "b"), ofHits(done, SearchHit::getId));
    }

    private static void play(String name, SplitHistory history) throws IOException {
        Map<String, Object> scenario = Json.asMap(SCENARIOS.get(name));
        for (Object earlier : (List<?>) scenario.getOrDefault("after", List.of())) {
            play((String) earlier, history);
        }
        FlowState state = start(scenario, true, 10_000);
        if (state.phase == Phase.PLANNING) {
            Plan plan = Fixtures.plan(scenario);
            state = SearchFlow.next(state, FlowEvent.planned(plan, history.shouldSplit("i", state.search, plan)));
        }
        for (Object step : (List<?>) scenario.get("steps")) {
            state = take(state, step);
        }
        if (scenario.containsKey("status")) {
            assertEquals(Phase.FAILED, state.phase);
            assertEquals(
                    scenario.get("status"), ExceptionsHelper.status(state.error).getStatus());
            return;
        }
        assertEquals(Phase.DONE, state.phase);
        history.record("i", state);
        Decision served = state.served();
        assertEquals(
                scenario.get("outcome"), served.outcome.text() + (served.reason == null ? "" : ": " + served.reason));
        assertEquals(scenario.get("route"), state.route.text());
        assertEquals(scenario.get("page"), ofHits(state, SearchHit::getId));
        if (scenario.containsKey("scores")) {
            assertEquals(scenario.get("scores"), ofHits(state, hit -> (double) hit.getScore()));
        }
    }

    private static FlowState take(FlowState state, Object given) throws IOException {
        Map<String, Object> step = Json.asMap(given);
        if (step.containsKey("rank")) {
            assertEquals(Phase.RANKING, state.phase);
            assertEquals(
                    step.get("rank"),
                    state.window.keys.stream().map(key -> key.id).collect(Collectors.toList()));
            return SearchFlow.next(state, FlowEvent.ranked(ranking(state, step)));
        }
        assertEquals(Fixtures.source(step.get("send")).toString(), String.valueOf(state.request));
        return SearchFlow.next(
                state,
                step.containsKey("error")
                        ? FlowEvent.searchFailed(Fixtures.error(step.get("error")))
                        : FlowEvent.searchAnswered(Fixtures.response(Json.asMap(step.get("reply")))));
    }

    /** The service cuts the page from the window's order. */
    private static Ranking ranking(FlowState state, Map<String, Object> step) {
        List<?> order = (List<?>) step.getOrDefault("order", List.of());
        Map<String, Object> reply = new HashMap<>(step);
        reply.put("outcome", step.containsKey("reason") ? "fallback" : "reranked");
        reply.put(
                "order",
                IntStream.range(state.start, state.start + state.pageSize())
                        .mapToObj(at -> at < order.size() ? order.get(at) : at)
                        .collect(Collectors.toList()));
        return new Ranking(reply, state.window.keys.size(), state.pageSize());
    }

    private static FlowState start(Map<String, Object> scenario, boolean canSearchAgain, int resultWindow)
            throws IOException {
        UserSearch search =
                new UserSearch(new SearchRequest("i").source(Fixtures.source(scenario.get("request"))), false);
        return SearchFlow.start(search, new FlowState.Environment(canSearchAgain, resultWindow, Fixtures.REGISTRY));
    }

    private static FlowState planned(FlowState state) {
        return SearchFlow.next(state, FlowEvent.planned(Fixtures.plan(Map.of()), false));
    }

    private static List<Object> ofHits(FlowState state, Function<SearchHit, Object> part) {
        return Arrays.stream(state.response.getHits().getHits()).map(part).collect(Collectors.toList());
    }

    private static Map<String, Object> scenarios() {
        LoaderOptions options = new LoaderOptions();
        options.setMaxAliasesForCollections(10_000);
        Object file = new Yaml(options).load(SearchFlowTest.class.getResourceAsStream("/scenarios.yaml"));
        return Json.asMap(Json.asMap(file).get("scenarios"));
    }
}
