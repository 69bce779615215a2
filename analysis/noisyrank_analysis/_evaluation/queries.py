"""The queries to evaluate on: from a table of candidates, or replayed against live servers."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import Floats
from noisyrank._policy import MAX_WINDOW
from noisyrank_analysis._samples import (
    Candidates,
    Judged,
    Judgments,
    Progress,
    TableHits,
    TrueLabels,
    one_hot,
)
from noisyrank_connectors._base import canonical
from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch import connected, result_window
from noisyrank_connectors._stage import find_collection, make_window, relevance
from noisyrank_connectors._store import Lookup, RedisStore
from noisyrank_connectors._wire import Hit, Rewrites, claim, document_keys, read_search

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_WIDER = 4
"""A replay fetches this many windows, to show what a larger one would do."""


@dataclass(frozen=True)
class Query:
    text: str
    candidates: Candidates
    known: Floats
    """Whether each item's probabilities are its own and not the prior, in the same columns."""
    count: float = 1
    """How often it is searched."""
    judged: Judged | None = None

    def coverage(self, policy: Policy) -> float:
        return float(self.known[: policy.window_size].mean(axis=0).min())

    def covered(self, policy: Policy) -> bool:
        return self.coverage(policy) >= policy.min_coverage - 1e-12


def from_table(hits: TableHits, policy: Policy, labels: TrueLabels | None) -> Query:
    hits.window(policy)  # This raises a clear error if a group is missing.
    query = make_query(hits.query, hits.ids, hits.scores, hits.found, policy, labels)
    query = replace(query, count=hits.count)
    if hits.labels and not labels:
        own = replace(query.candidates, labels=one_hot(hits.labels, policy))
        return replace(query, candidates=own)
    return query


def make_query(
    text: str,
    keys: list[str],
    scores: Floats,
    found: Lookup,
    policy: Policy,
    labels: TrueLabels | None = None,
) -> Query:
    window = make_window(keys, scores, found, policy)
    columns = [found.schema.columns.index(canonical(name)) for name in policy.columns]
    candidates = Candidates(
        scores,
        window.probabilities,
        labels.of(keys) if labels else None,
        collection_shares=window.collection_shares,
        unknown=window.lacking,
        ids=keys,
        origins=None if found.records is None else found.origins_of(policy.targets),
        weights=labels.weights_of(keys) if labels else None,
    )
    return Query(text, candidates, 1.0 * ~np.isnan(found.values[:, columns]))


def with_judgments(queries: Sequence[Query], judgments: Judgments) -> list[Query]:
    judged = [replace(q, judged=judgments.of(q.text, q.candidates.ids)) for q in queries]
    if not any(query.judged for query in judged):
        raise InputError(
            f"{judgments.name} judges none of the queries. It has "
            f"{next(iter(judgments.grades))!r}, "
            f"and the first query is {queries[0].text[:100]!r}"
        )
    if all(np.isnan(query.judged.grades).all() for query in judged if query.judged):
        raise InputError(
            f"{judgments.name} judges none of the hits: are its ids the documents' own, such as "
            f"{queries[0].candidates.ids[0]!r}?"
        )
    return judged


def search_body(text: str, fields: Sequence[str]) -> dict[str, Any]:
    """A search's own JSON body, or else a match of the text in `fields`."""
    with contextlib.suppress(ValueError, RecursionError):
        body = json.loads(text) if text.startswith("{") else {}
        if isinstance(body.get("query"), dict):
            return dict(body)
        text = str(body.get("query", text))
    match = {"query": text, "fields": list(fields) or ["*"], "lenient": True}
    return {"query": {"multi_match": match}}


@dataclass(frozen=True)
class Replay:
    config: Config
    index: str
    fields: Sequence[str]
    policy: Policy
    labels: TrueLabels | None

    def run(self, texts: Sequence[tuple[str, float]], progress: Progress) -> Iterator[Query]:
        """The queries that have hits, and that the stage would act on. Each has its count."""
        with self.connected() as replay:
            for done, (text, count) in enumerate(texts, 1):
                if query := replay(text):
                    yield replace(query, count=count)
                progress(done)

    @contextlib.contextmanager
    def connected(self) -> Iterator[Callable[[str], Query | None]]:
        """A function that runs one query. It gives None if there is nothing to re-rank."""
        name, settings = find_collection(self.config, tuple(self.index.split(",")))
        if settings is None:
            raise InputError(f"no collection in the configuration covers {self.index}")
        store = RedisStore(self.config.redis.url.get_secret_value(), timeout=30)
        with connected(self.config.opensearch) as client, contextlib.closing(store):
            size = self._size(client)

            def replay(text: str) -> Query | None:
                body = json.dumps(search_body(text, self.fields)).encode()
                search = read_search((self.index,), {}, body)
                if search.skip and not (search.tie_broken and self.policy.tie_breakers):
                    return None
                wide = Rewrites.of(search, size, widen_knn=self.policy.widen_knn)
                hits = self._hits(client, text, wide.hits(0, size).body)
                if not (keys := document_keys(hits, settings.key_includes_index)):
                    return None
                if (found := store.lookup(name, keys)) is None:
                    raise InputError(f"{name} is not in Redis: run a backfill first")
                scores = relevance(hits, by_rank=search.rescored)
                return make_query(text, keys, scores, found, self.policy, self.labels)

            yield replay

    def _size(self, client: "OpenSearch") -> int:
        return result_window(
            client, [self.index], min(_WIDER * self.policy.window_size, MAX_WINDOW)
        )

    def _hits(self, client: "OpenSearch", text: str, body: bytes) -> list[Hit]:
        from opensearchpy import RequestError

        try:
            # The header keeps our own pipeline or proxy out of it, and leaves other processors in.
            response = client.search(
                index=self.index, body=body.decode(), _source=False, headers=claim({})
            )
        except RequestError as error:
            raise InputError(f"OpenSearch refuses the query “{text[:200]}”: {error}") from None
        return msgspec.convert(response["hits"]["hits"], list[Hit])
