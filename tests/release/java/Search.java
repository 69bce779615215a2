import java.util.Map;
import java.util.stream.Collectors;
import org.apache.hc.core5.http.HttpHost;
import org.opensearch.client.json.JsonData;
import org.opensearch.client.json.jackson.JacksonJsonpMapper;
import org.opensearch.client.opensearch.OpenSearchClient;
import org.opensearch.client.opensearch._types.FieldValue;
import org.opensearch.client.opensearch._types.query_dsl.Query;
import org.opensearch.client.opensearch.core.search.Hit;
import org.opensearch.client.opensearch.core.search.SearchResult;
import org.opensearch.client.transport.httpclient5.ApacheHttpClient5TransportBuilder;

/** For each address, prints the ids of a search, and of the same search in an _msearch. */
public class Search {
    public static void main(String[] urls) throws Exception {
        Query query = Query.of(q -> q.match(m -> m.field("summary").query(FieldValue.of("engineer"))));
        Map<String, JsonData> controls = Map.of("noisyrank", JsonData.of(Map.of("unit", "ada")));
        for (String url : urls) {
            try (var transport = ApacheHttpClient5TransportBuilder.builder(HttpHost.create(url))
                    .setMapper(new JacksonJsonpMapper())
                    .build()) {
                OpenSearchClient client = new OpenSearchClient(transport);
                print(client.search(s -> s.index("people").query(query).ext(controls), JsonData.class));
                var several = client.msearch(
                        m -> m.searches(s -> s.header(h -> h.index("people")).body(b -> b.query(query))),
                        JsonData.class);
                print(several.responses().get(0).result());
            }
        }
    }

    private static void print(SearchResult<JsonData> result) {
        System.out.println(result.hits().hits().stream().map(Hit::id).collect(Collectors.joining(" ")));
    }
}
