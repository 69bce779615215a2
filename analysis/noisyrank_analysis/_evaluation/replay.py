"""Runs queries on live servers, and gathers what a door would."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from noisyrank import InputError, Policy, PolicyError
from noisyrank._arrays import Floats
from noisyrank._policy import MAX_WINDOW
from noisyrank._problem import counts_matches
from noisyrank_analysis._evaluation.queries import Query, make_query
from noisyrank_analysis._evaluation.query_names import query_name
from noisyrank_analysis._samples import Progress, TrueLabels
from noisyrank_connectors._config import CollectionSettings, Config
from noisyrank_connectors._opensearch import connected, result_window
from noisyrank_connectors._stage import (
    capped_values,
    find_collection,
    held_places,
    relevance,
    shares_of,
    targets_text,
    with_targets,
)
from noisyrank_connectors._store import Lookup, RedisStore
from noisyrank_connectors._wire import (
    Caller,
    Controls,
    Hit,
    Hits,
    Rewrites,
    SearchRequest,
    claim,
    document_keys,
    has_no_matches,
    matches_search,
    read_controls,
    read_search,
)

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_WIDER = 4
"""A replay fetches this many windows, to show what a larger one would do."""


def search_body(text: str, fields: Sequence[str]) -> dict[str, Any]:
    """A search's own JSON body, or else a match of the text in `fields`."""
    with contextlib.suppress(ValueError, RecursionError):
        body = json.loads(text) if text.startswith("{") else {}
        if isinstance(body.get("query"), dict):
            return dict(body)
        text = str(body.get("query", text))
    match = {"query": text, "fields": list(fields) or ["*"], "lenient": True}
    return {"query": {"multi_match": match}}


def policy_named_by(text: str) -> str | None:
    """The policy that a search's body asks for in its controls, if it asks for one."""
    ext = search_body(text, ()).get("ext")
    controls = read_controls(ext.get("noisyrank", {}), Caller()) if isinstance(ext, dict) else None
    return controls.policy if controls else None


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
            for done, (text, count) in enumerate(sorted(texts), 1):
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
            wanted = min(_WIDER * self.policy.window_size, MAX_WINDOW)
            size = result_window(client, [self.index], wanted)
            yield _Connected(self, client, store, name, settings, size).query


@dataclass(frozen=True)
class _Connected:
    replay: Replay
    client: "OpenSearch"
    store: RedisStore
    collection: str
    settings: CollectionSettings
    size: int

    def query(self, text: str) -> Query | None:
        policy, body = self.replay.policy, search_body(text, self.replay.fields)
        search = read_search((self.replay.index,), {}, json.dumps(body).encode())
        if search.skip and not (search.tie_broken and policy.tie_breakers):
            return None
        controls = _controls(text, search, policy)
        wide = Rewrites.of(search, self.size, widen_knn=policy.widen_knn)
        fields = list(filter(None, [self.settings.person_field, *policy.max_per]))
        window = self._hits(text, wide.keys(self.size, None, fields))
        hits = window.hit_keys
        if not (keys := self._keys(hits)):
            return None
        scores = relevance(hits, by_rank=search.rescored)
        query = make_query(text, keys, scores, self._look_up(keys), policy, self.replay.labels)
        own = replace(
            query.candidates,
            document_ids=[hit.key(self.settings.key_includes_index) for hit in hits],
            pinned=controls.pinned,
            hold=held_places(hits, set(map(str, controls.hold))),
            fields=capped_values(hits, policy),
            targets=targets_text(controls.targets),
        )
        if counts_matches(with_targets(policy, own.targets)):
            if (shares := self._shares_of_matches(text, search, window.shards)) is None:
                return None
            own = replace(own, collection_shares=shares)
        return replace(query, candidates=own)

    def _shares_of_matches(self, text: str, search: SearchRequest, shards: int) -> Floats | None:
        if has_no_matches(search.fields):
            return None
        sample = matches_search(search, None, self.settings.person_field, shards)
        keys = self._keys(self._hits(text, sample).hit_keys)
        return shares_of(keys, self._look_up(keys), self.replay.policy) if keys else None

    def _keys(self, hits: Sequence[Hit]) -> list[str] | None:
        return document_keys(hits, self.settings.key_includes_index, self.settings.person_field)

    def _look_up(self, keys: list[str]) -> Lookup:
        if (found := self.store.lookup(self.collection, keys)) is None:
            raise InputError(f"{self.collection} is not in Redis: run a backfill first")
        return found

    def _hits(self, text: str, request: SearchRequest) -> Hits:
        from opensearchpy import RequestError

        try:
            # The header keeps our own pipeline or proxy out of it, and leaves other processors in.
            response = self.client.search(
                index=self.replay.index, body=request.body.decode(), headers=claim({})
            )
        except RequestError as error:
            raise InputError(
                f"OpenSearch refuses the query “{query_name(text)}”: {error}"
            ) from None
        return Hits(response, keys_only=True)


def _controls(text: str, search: SearchRequest, policy: Policy) -> Controls:
    controls = read_controls(search.ext.get("noisyrank", {}), Caller())
    if controls is None:
        raise InputError(
            f"the query “{query_name(text)}” has something in ext.noisyrank that is wrong"
        )
    try:
        with_targets(policy, targets_text(controls.targets))
    except PolicyError as error:
        raise InputError(f"the query “{query_name(text)}”: {error}") from None
    return controls
