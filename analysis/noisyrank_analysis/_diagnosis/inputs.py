"""What a table, a replay and the log can each show of a search."""

import contextlib
import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import discounts
from noisyrank_analysis._diagnosis.funnel import Drawn, Searches, Stage
from noisyrank_analysis._evaluation import Query, Replay, make_query, search_body
from noisyrank_analysis._samples import Progress, TrueLabels
from noisyrank_analysis._traffic import LogReader
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import BY_INDEX, CollectionSettings, Config
from noisyrank_connectors._evidence import Columns
from noisyrank_connectors._opensearch import connected, result_window
from noisyrank_connectors._stage import find_collection
from noisyrank_connectors._store import Lookup, RedisStore, Writer
from noisyrank_connectors._tables import Table
from noisyrank_connectors._wire import (
    MATCHES_SAMPLED,
    Hits,
    claim,
    encode,
    has_no_matches,
    matches_search,
    read_search,
)

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_UNSAMPLED = "some queries cannot be sampled at random, as vector and hybrid ones cannot"
_MATCHES, _POPULATION, _MOST_EXACT, _MOST_WINDOWS = 500, 10_000, 2000, 5000
_MOST_IN_TABLE = 100_000
_NEARLY_ALL = 0.9
_NO_POPULATION = "a table of hits does not show who was never found. --population FILE does"


def from_hits(queries: Sequence[Query], policy: Policy, population: Drawn | None) -> Searches:
    left_out: dict[Stage, str] = {} if population else {"population": _NO_POPULATION}
    sizes = [len(query.candidates.ids) for query in queries]
    if max(sizes) <= policy.window_size:
        left_out["matches"] = "the table has no hits beyond the window. --replay samples them"
        return Searches(queries, policy, None, population, left_out=left_out)
    if Counter(sizes)[max(sizes)] > max(len(sizes) / 2, 1):
        left_out["matches"] = f"the table seems to stop at {max(sizes):,} hits a query"
        return Searches(queries, policy, None, population, left_out=left_out)
    matches = [Drawn(query.candidates, size) for query, size in zip(queries, sizes, strict=True)]
    notes = ["The table is taken to list every match of each query."]
    return Searches(queries, policy, matches, population, left_out=left_out, notes=notes)


def population_in(
    table: Table, columns: Columns, policy: Policy, labels: TrueLabels | None
) -> Drawn:
    """Everybody in a table of probabilities. Of a large one, a hash of the ids keeps a sample."""
    reader = columns.reader(table)
    ids: list[str] = []
    values, keys, total = np.empty((0, len(reader.schema.columns))), np.empty(0), 0
    for batch in reader.batches(table):
        total += len(batch.ids)
        keys = np.r_[keys, [zlib.crc32(name.encode(errors="replace")) for name in batch.ids]]
        kept = np.argsort(keys)[:_MOST_IN_TABLE]
        everyone = [*ids, *batch.ids]
        ids, values, keys = (
            [everyone[at] for at in kept],
            np.vstack([values, batch.values])[kept],
            keys[kept],
        )
    if not ids:
        raise InputError(f"{table.name} has a header but no rows")
    found = Lookup(reader.schema, values, np.array(reader.schema.mean(values)))
    try:
        return Drawn(
            make_query("", ids, np.zeros(len(ids)), found, policy, labels).candidates, total
        )
    except StoreError as error:
        raise InputError(str(error).replace("the collection", table.name)) from None


@dataclass(frozen=True)
class Live:
    """A collection, and the servers that hold it and its indices."""

    config: Config
    collection: str
    policy: Policy
    labels: TrueLabels | None

    def replayed(
        self,
        index: str,
        texts: Sequence[tuple[str, float]],
        fields: Sequence[str],
        progress: Progress,
    ) -> Searches:
        queries = list(
            Replay(self.config, index, fields, self.policy, self.labels).run(texts, progress)
        )
        if not queries:
            raise InputError("no query has any hits that could be re-ranked")
        with connected(self.config.opensearch) as client, self._store() as store:
            sampler = _Sampler(self, client, store, index)
            matches = [
                sampler.draw(_matching(q.text, fields), _MATCHES, n) for n, q in enumerate(queries)
            ]
            population = sampler.draw({"match_all": {}}, _POPULATION, len(queries))
        left_out = len(texts) - len(queries)
        notes = (
            [f"{left_out:,} queries have no hits, or are not ordered by relevance."]
            if left_out
            else []
        )
        if None in matches:
            return Searches(
                queries,
                self.policy,
                None,
                population,
                left_out={"matches": _UNSAMPLED},
                notes=notes,
            )
        return Searches(queries, self.policy, list(filter(None, matches)), population, notes=notes)

    def logged(self, reader: LogReader, progress: Progress) -> Searches:
        """OpenSearch's own order is diagnosed, whatever was served."""
        windows, pages, seen = Counter[tuple[Any, ...]](), Counter[tuple[Any, ...]](), 0
        traffic: dict[tuple[Any, ...], float] = defaultdict(float)
        matched: dict[tuple[Any, ...], list[str]] = {}
        for batch in reader.records(
            {"sampled": "true", "collection": self.collection, "from": "0"}
        ):
            for record in batch:
                ours = record.ours
                keys = ours.window_keys or ours.original_keys or record.keys
                counts = windows if ours.window_keys else pages
                key = record.user_query or "", ours.window_scores, *keys
                if keys and ours.policy and (key in counts or len(counts) < _MOST_WINDOWS):
                    counts[key] += 1
                    traffic[key] += record.stands_for
                    if ours.match_keys:
                        matched.setdefault(key, ours.match_keys)
            progress(seen := seen + len(batch))
        if not (used := windows or pages):
            raise InputError(
                f"the log has no first pages of {self.collection} then: set log.sample"
            )
        left_out: dict[Stage, str] = {}
        if len(matched) >= _NEARLY_ALL * len(used):
            used = Counter({key: count for key, count in used.items() if key in matched})
        else:
            left_out["matches"] = "the log does not hold them. --replay samples them"
        if not windows:
            left_out["window"] = "these searches were logged without their windows"
        notes = (
            [f"{used.total():,} of the {seen:,} logged first pages were used."]
            if used.total() < seen
            else []
        )
        with self._store() as store:
            queries = [self._logged_query(store, key, traffic[key]) for key in sorted(used)]
            population = self._stored_population(store)
            samples = [] if "matches" in left_out else [matched[key] for key in sorted(used)]
            matches = [self._logged_matches(store, keys) for keys in samples]
        if population is None:
            left_out["population"] = "this Redis login may not list the collection"
        return Searches(queries, self.policy, matches, population, bool(windows), left_out, notes)

    def query(self, store: RedisStore, keys: list[str], text: str = "", scores: str = "") -> Query:
        if (found := store.lookup(self.collection, keys)) is None:
            raise InputError(f"{self.collection} is not in Redis: run a backfill first")
        worth = np.array(scores.split(), dtype=np.float64) if scores else discounts(len(keys))
        return make_query(text, keys, worth, found, self.policy, self.labels)

    def _logged_query(self, store: RedisStore, key: tuple[Any, ...], count: float) -> Query:
        text, scores, *keys = key
        return replace(self.query(store, keys, text, scores), count=count)

    def _logged_matches(self, store: RedisStore, keys: list[str]) -> Drawn:
        """The log does not say how many a full sample stands for, so take them to be many."""
        total = len(keys) if len(keys) < MATCHES_SAMPLED else 100 * len(keys)
        return Drawn(self.query(store, keys).candidates, total)

    def _stored_population(self, store: RedisStore) -> Drawn | None:
        try:
            with Writer.open(self.config.redis.url.get_secret_value(), self.collection) as writer:
                live = writer.documents.require_live()
                keys, total = writer.documents.sample(live).ids, writer.documents.count(live)
        except StoreError:
            return None
        return Drawn(self.query(store, keys).candidates, total or len(keys))

    def _store(self) -> contextlib.closing[RedisStore]:
        return contextlib.closing(RedisStore(self.config.redis.url.get_secret_value(), timeout=30))


def _matching(text: str, fields: Sequence[str]) -> dict[str, Any] | None:
    body = search_body(text, fields)
    if has_no_matches(body) or "min_score" in body:
        return None
    return {"bool": {"filter": [body["query"], *filter(None, [body.get("post_filter")])]}}


class _Sampler:
    def __init__(self, live: Live, client: "OpenSearch", store: RedisStore, index: str) -> None:
        self._live, self._client, self._store, self._index = live, client, store, index
        self._most = result_window(client, [index], _POPULATION)
        nothing = {"size": 0, "query": {"match_none": {}}}
        self._shards = Hits(client.search(index=index, body=nothing, headers=claim({}))).shards
        settings = live.config.collection(live.collection)
        self._is_keyed = bool(settings and settings.key_includes_index)
        self._person = settings.person_field if settings else None
        labelled = list(live.labels.rows) if live.labels else []
        is_few = len(labelled) <= min(_MOST_EXACT, self._most) and not self._is_keyed
        self._labelled = labelled if is_few else []

    def draw(self, query: dict[str, Any] | None, size: int, seed: int) -> Drawn | None:
        """All the labelled matches, since a sample would miss most of them, and some others."""
        if query is None:
            return None
        labelled = {"terms": {self._person or "_id": self._labelled}}
        exact: list[str] = []
        if self._labelled:
            exact, _ = self._keys({"bool": {"filter": [query, labelled]}}, self._most, seed)
        rest = {"bool": {"filter": query, "must_not": labelled}}
        sampled, total = self._keys(rest, min(size, self._most), seed)
        if not (exact or sampled):
            return None
        documents = self._live.query(self._store, [*exact, *sampled]).candidates
        return Drawn(documents, total + len(exact), len(exact))

    def _keys(self, query: dict[str, Any], size: int, seed: int) -> tuple[list[str], int]:
        """Some of the people who match, at random, and how many do."""
        search = read_search((self._index,), {}, encode({"query": query}))
        body = json.loads(matches_search(search, None, self._person, self._shards, seed).body)
        body |= {"size": size, "track_total_hits": True}
        if self._person:
            body["aggs"] = {"people": {"cardinality": {"field": self._person}}}
        params = {"allow_partial_search_results": "false"}
        found = self._client.search(index=self._index, body=body, params=params, headers=claim({}))
        hits = Hits(found, keys_only=True)
        keys = [hit.key(self._is_keyed, self._person) for hit in hits.hit_keys]
        total = found["aggregations"]["people"]["value"] if self._person else hits.total
        return keys, int(total or 0) if len(keys) == size else len(keys)


def live_setup(
    config: Config, index: str | None, collection: str | None
) -> tuple[Config, str, Policy]:
    """The collection, and a policy that names its groups. Neither need be configured."""
    names = [name for name in config.collections if name != BY_INDEX]
    covering = find_collection(config, index.split(","))[0] if index else ""
    name = collection or covering or index or (names[0] if len(names) == 1 else "")
    if not name:
        raise InputError(
            f"choose a collection with --collection: {', '.join(names) or 'none is configured'}"
        )
    with contextlib.closing(RedisStore(config.redis.url.get_secret_value(), timeout=30)) as store:
        if (found := store.lookup(name, [])) is None:
            raise InputError(
                f"{name} is not in Redis: run a backfill, or name another with --collection"
            )
    own = config.collection(name)
    policy = config.policies[own.policy] if own else Policy(targets=found.schema.groups)
    if index and name != covering:
        settings = (own or CollectionSettings(policy="")).model_copy(
            update={"indices": tuple(index.split(","))}
        )
        config = config.model_copy(update={"collections": {name: settings}})
    return config, name, policy
