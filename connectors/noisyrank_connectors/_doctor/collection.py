"""Checks that a collection is loaded, and that it fits its indices."""

import contextlib
from collections.abc import Iterator
from typing import Any

from opensearchpy import OpenSearch, RequestError

from noisyrank_connectors._backfill import Collection
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import BY_INDEX, CollectionSettings, Config
from noisyrank_connectors._doctor.finding import Finding
from noisyrank_connectors._opensearch import result_window
from noisyrank_connectors._stage import make_window, relevance
from noisyrank_connectors._store import RedisStore
from noisyrank_connectors._wire import Hits, claim, document_keys

_SAMPLE = 500


def searchable(settings: CollectionSettings) -> list[str]:
    return [index for index in settings.indices if index != "_pit"]


def examine_collection(config: Config, client: OpenSearch, name: str) -> Iterator[Finding]:
    subject, settings = f"collection {name}", config.collections[name]
    url, policy = config.redis.url.get_secret_value(), config.policies[settings.policy]
    if name == BY_INDEX:
        yield Finding(subject, "warning", "collections named after their indices are not sampled")
        return
    with contextlib.closing(RedisStore(url, timeout=5)) as store:
        if store.lookup(name, []) is None:
            remedy = f"run `noisyrank backfill FILE --collection {name}`"
            raise StoreError(f"it is not in Redis: {remedy}")
        hits = Hits(_sample(config, client, settings)).hit_keys
        if not (keys := document_keys(hits, settings.key_includes_index)):
            raise StoreError(f"its indices hold no documents: mend collections.{name}.indices")
        found = store.lookup(name, keys)
    coverage = make_window(keys, relevance(hits), found, policy).coverage if found else 0
    detail = f"{_size(url, name)}covering {coverage:.0%} of {len(keys)} sample hits"
    if coverage >= max(policy.min_coverage, 0.5):
        yield Finding(subject, "ok", detail)
    else:
        advice = f"{detail}: backfill the rest, with ids as in _id (such as {keys[0]!r})"
        yield Finding(subject, "problem" if coverage < policy.min_coverage else "warning", advice)
    if settings.id_field:
        yield _id_field(config, client, name, settings.id_field)


def _size(url: str, name: str) -> str:
    """Empty where Redis's ACL allows no more than searching."""
    with contextlib.suppress(StoreError), Collection(url, name) as collection:
        sizes = [entry.documents or 0 for entry in collection.info() if entry.state == "live"]
        return f"{sum(sizes):,} documents, "
    return ""


def _id_field(config: Config, client: OpenSearch, name: str, field: str) -> Finding:
    subject = f"id_field of {name}"
    try:
        response = _sample(config, client, config.collections[name], docvalue_fields=[field])
    except RequestError:
        return Finding(subject, "problem", f"{field} has no doc values: map it as a keyword")
    pairs = zip(
        Hits(response).hit_keys,
        Hits(response, keys_only=True, id_field=field).hit_keys,
        strict=True,
    )
    if wrong := [own.id for own, keyed in pairs if own.id != keyed.id]:
        detail = f"{field} is not equal to _id in {len(wrong)} sample hits, such as {wrong[0]!r}"
        return Finding(subject, "problem", f"{detail}: mend them, or remove id_field")
    return Finding(subject, "ok", f"{field} equals _id in every sample hit")


def _sample(config: Config, client: OpenSearch, settings: CollectionSettings, **more: Any) -> Any:
    indices, serverless = searchable(settings), config.opensearch.aws_service == "aoss"
    query = {"function_score": {"random_score": {"seed": 1, "field": "_seq_no"}}}
    size = _SAMPLE if serverless else result_window(client, indices, _SAMPLE)
    body = {"query": query, "size": size, "_source": False, **more}
    params = {"ignore_unavailable": "true"} | ({} if serverless else {"search_pipeline": "_none"})
    return client.search(index=indices, body=body, params=params, headers=claim({}))
