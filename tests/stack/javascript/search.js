// Drives the proxy with the official client, and prints what it saw.
import { Client } from "@opensearch-project/opensearch";

const [node, index, scratch] = process.argv.slice(2);
const client = new Client({ node, compression: "gzip", suggestCompression: true });
const query = { match: { summary: "engineer" } };
const ids = (response) => response.hits.hits.map((hit) => hit._id);

const single = await client.search({ index, body: { query } });
const multi = await client.msearch({ body: [{ index }, { query, from: 2, size: 3 }] });
const bulk = await client.helpers.bulk({
  datasource: Array.from({ length: 300 }, (_, n) => ({ n })),
  onDocument: () => ({ index: { _index: scratch } }),
  refreshOnCompletion: scratch,
});
let scrolled = 0;
for await (const _ of client.helpers.scrollDocuments({ index: scratch, size: 70, body: {} })) {
  scrolled += 1;
}
console.log(JSON.stringify({
  ids: ids(single.body),
  outcome: [single.body.ext.noisyrank.outcome, single.headers["x-noisyrank-outcome"]],
  multi: ids(multi.body.responses[0]),
  counts: [bulk.successful, scrolled],
}));
await client.close();
