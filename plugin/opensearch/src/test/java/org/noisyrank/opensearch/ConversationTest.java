package org.noisyrank.opensearch;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.net.URI;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestFactory;
import org.opensearch.ExceptionsHelper;
import org.opensearch.index.query.BoolQueryBuilder;
import org.opensearch.search.SearchHit;
import org.yaml.snakeyaml.LoaderOptions;
import org.yaml.snakeyaml.Yaml;

/** Plays {@code tests/scenarios.yaml} against the real flow, which {@code test_java.py} serves. */
final class ConversationTest {
    private static final Map<String, Object> SCENARIOS = scenarios();
    private static final ServiceHttp SERVICE =
            new ServiceHttp(URI.create(System.getenv("SCENARIO_SERVICE")), 1, 30_000);
    private static final String SPLIT = "highlights take two phases";

    private int calls;

    @TestFactory
    Stream<DynamicTest> everyScenario() {
        return SCENARIOS.keySet().stream().map(name -> DynamicTest.dynamicTest(name, () -> play(name, true)));
    }

    @Test
    void aPageThatComesAsExpectedTakesNoFurtherCall() throws IOException {
        play(SPLIT, true);
        assertEquals(2, calls);
    }

    @Test
    void theUsersQueryIsPassedOnAsTheSameObject() throws IOException {
        UserSearch user = user(scenario(SPLIT).get("request"));
        Conversation conversation = begin(SPLIT, user, true);
        assertSame(
                user.source.query(),
                answered(conversation, conversation.ask()).search.query());
        Move page = answered(conversation, take(conversation, searches(SPLIT).next()));
        assertSame(
                user.source.query(),
                ((BoolQueryBuilder) page.search.query()).must().get(0));
    }

    @Test
    void withoutTheServiceTheUsersOwnSearchIsSentButNeverAfterARejection() throws IOException {
        for (String name : List.of("the keys are refused", "the keys are rejected", "one shard rejects the keys")) {
            UserSearch user = user(scenario(name).get("request"));
            Conversation conversation = begin(name, user, true);
            answered(conversation, conversation.ask());
            take(conversation, searches(name).next());
            Move move = conversation.giveUp(Reason.TIMEOUT);
            if (name.contains("reject")) {
                assertEquals(429, ExceptionsHelper.status(move.error).getStatus());
            } else {
                assertSame(user.source, move.search);
                assertEquals(Map.of("outcome", "fallback", "reason", "timeout", "policy", "p"), conversation.report());
            }
        }
    }

    @Test
    void stepsThatNeverEndAreRefused() throws IOException {
        Conversation conversation = begin(SPLIT, user(scenario(SPLIT).get("request")), true);
        answered(conversation, conversation.ask());
        assertThrows(IllegalArgumentException.class, () -> {
            for (int count = 0; count < 100; count++) {
                take(conversation, searches(SPLIT).next());
                conversation.follow(conversation.step());
            }
        });
    }

    @Test
    void searchesShareAnOutlineIfTheyDifferOnlyInTheTextOfTheirQueries() throws IOException {
        Object outline = user(Map.of("query", Map.of("terms", Map.of("job", List.of("nurse")))))
                .outline();
        Map<String, Object> more = Map.of("terms", Map.of("job", List.of("pilot", "judge")));
        assertEquals(outline, user(Map.of("query", more)).outline());
        assertNotEquals(outline, user(Map.of("query", more, "from", 10)).outline());
        assertNotEquals(
                outline,
                user(Map.of("query", Map.of("terms", Map.of("key", List.of("a")))))
                        .outline());
        assertNotEquals(
                outline,
                user(Map.of("query", Map.of("terms", Map.of("job", List.of(5)))))
                        .outline());
    }

    private void play(String name, boolean isFirst) throws IOException {
        Map<String, Object> scenario = scenario(name);
        boolean hasHistory = !isFirst;
        for (Object earlier : Json.asList(scenario.get("after"))) {
            play((String) earlier, !hasHistory);
            hasHistory = true;
        }
        Conversation conversation = begin(name, user(scenario.get("request")), !hasHistory);
        Iterator<Map<String, Object>> searches = searches(name);
        Move move = answered(conversation, conversation.ask());
        while (move.search != null) {
            assertTrue(searches.hasNext(), "one search too many");
            Map<String, Object> step = searches.next();
            assertEquals(Fixtures.source(step.get("send")).toString(), move.search.toString());
            move = answered(conversation, take(conversation, step));
        }
        assertFalse(searches.hasNext(), "one search too few");
        assertEquals(Map.of("unranked", 0), post("end", Json.write(Map.of())));
        check(scenario, conversation, move);
    }

    private static void check(Map<String, Object> scenario, Conversation conversation, Move end) {
        if (scenario.containsKey("status")) {
            assertEquals(
                    scenario.get("status"), ExceptionsHelper.status(end.error).getStatus());
            return;
        }
        assertNull(end.error);
        Map<String, Object> report = conversation.report();
        String reason = report.containsKey("reason") ? ": " + report.get("reason") : "";
        assertEquals(scenario.get("outcome"), report.get("outcome") + reason);
        assertEquals(scenario.get("route"), conversation.route());
        assertEquals(scenario.get("page"), ofHits(end, SearchHit::getId));
        if (scenario.containsKey("scores")) {
            assertEquals(scenario.get("scores"), ofHits(end, hit -> (double) hit.getScore()));
        }
    }

    private static Conversation begin(String name, UserSearch user, boolean forgets) throws IOException {
        post("begin", Json.write(Map.of("name", name, "forgets", forgets)));
        return new Conversation(user);
    }

    private Move answered(Conversation conversation, Move move) throws IOException {
        if (move.call == null) {
            return move;
        }
        calls++;
        return conversation.follow(new Step(post("step", move.call)));
    }

    private static Move take(Conversation conversation, Map<String, Object> step) {
        return step.containsKey("error")
                ? conversation.received(null, Fixtures.error(step.get("error")))
                : conversation.received(Fixtures.response(Json.asMap(step.get("reply"))), null);
    }

    private static Map<String, Object> post(String route, byte[] body) throws IOException {
        return Json.read(SERVICE.post(new ServiceHttp.Affinity(), route, "", body));
    }

    private static UserSearch user(Object body) throws IOException {
        Map<String, Object> description = new HashMap<>(Map.of("window", 4, "result_window", 10_000));
        description.putAll(Map.of("indices", List.of("i"), "resolved", List.of(), "params", Map.of()));
        description.put("controls", Map.of("arm", "b"));
        return new UserSearch(Fixtures.source(body), description, Fixtures.REGISTRY);
    }

    private static Map<String, Object> scenario(String name) {
        return Json.asMap(SCENARIOS.get(name));
    }

    private static Iterator<Map<String, Object>> searches(String name) {
        return Json.asList(scenario(name).get("steps")).stream()
                .map(Json::asMap)
                .filter(step -> step.containsKey("send"))
                .iterator();
    }

    private static List<Object> ofHits(Move end, Function<SearchHit, Object> part) {
        return Arrays.stream(end.response.getHits().getHits()).map(part).collect(Collectors.toList());
    }

    private static Map<String, Object> scenarios() {
        LoaderOptions options = new LoaderOptions();
        options.setMaxAliasesForCollections(10_000);
        Object file = new Yaml(options).load(ConversationTest.class.getResourceAsStream("/scenarios.yaml"));
        return Json.asMap(Json.asMap(file).get("scenarios"));
    }
}
