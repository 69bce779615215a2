"""Checks that a collection is loaded, and that it fits its indices."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from opensearchpy import OpenSearch, RequestError

from noisyrank_connectors._backfill import Collection
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import BY_INDEX, Config
from noisyrank_connectors._doctor.finding import Finding
from noisyrank_connectors._doctor.freshness import examine_freshness
from noisyrank_connectors._doctor.sampler import Sampler
from noisyrank_connectors._stage import make_window, relevance
from noisyrank_connectors._store import Lookup, RedisStore
from noisyrank_connectors._wire import Hits, document_keys

_NEWEST_HITS = 30
_NEWEST: dict[str, Any] = {"query": {"match_all": {}}, "sort": {"_seq_no": "desc"}}
_LEAST_SPREAD = 0.01


def examine_collection(config: Config, client: OpenSearch, name: str) -> Iterator[Finding]:
    subject, settings = f"collection {name}", config.collections[name]
    url, policy = config.redis.url.get_secret_value(), config.policies[settings.policy]
    if name == BY_INDEX:
        yield Finding(subject, "warning", "collections named after their indices are not sampled")
        return
    with contextlib.closing(RedisStore(url, timeout=5)) as store:
        _loaded(store, name)
        sampler = Sampler(config, client, settings)
        person = settings.person_field
        fields = [_doc_values(sampler, name, each) for each in _needed_fields(config, name)]
        yield from fields
        if any(finding.status == "problem" for finding in fields):
            return
        wanted: dict[str, Any] = {"docvalue_fields": [person]} if person else {}
        hits = Hits(sampler.search(**wanted), keys_only=True).hit_keys
        if not (keys := document_keys(hits, settings.key_includes_index, person)):
            raise StoreError(f"its indices hold no documents: mend collections.{name}.indices")
        found = store.lookup(name, keys)
        latest = Hits(sampler.search(_NEWEST_HITS, **_NEWEST, **wanted), keys_only=True).hit_keys
        newest = document_keys(latest, settings.key_includes_index, person) or []
        freshness = list(examine_freshness(config, client, store, name, newest))
    coverage = make_window(keys, relevance(hits), found, policy).coverage if found else 0
    detail = f"{_size(url, name)}covering {coverage:.0%} of {len(keys)} sample hits"
    if coverage >= max(policy.min_coverage, 0.5):
        yield Finding(subject, "ok", detail)
    else:
        advice = (
            f"{detail}: backfill the rest, with ids as in {person or '_id'} (such as {keys[0]!r})"
        )
        yield Finding(subject, "problem" if coverage < policy.min_coverage else "warning", advice)
    yield from freshness
    yield from _uniform(name, found) if found else ()
    if settings.id_field:
        yield _id_field(sampler, name, settings.id_field)


def examine_by_name(config: Config, name: str) -> Iterator[Finding]:
    """A collection with no indices has no hits to sample."""
    url = config.redis.url.get_secret_value()
    with contextlib.closing(RedisStore(url, timeout=5)) as store:
        found = _loaded(store, name)
    make_window([], relevance([]), found, config.policies[config.collections[name].policy])
    detail = f"{_size(url, name)}with its policy's groups, and used only by name"
    yield Finding(f"collection {name}", "ok", detail)


def _loaded(store: RedisStore, name: str) -> Lookup:
    if (found := store.lookup(name, [])) is None:
        raise StoreError(f"it is not in Redis: run `noisyrank backfill FILE --collection {name}`")
    return found


def _uniform(name: str, found: Lookup) -> Iterator[Finding]:
    """A broken classifier or calibrator gives everybody the same probabilities."""
    for attribute, span in found.schema.spans.items():
        known = found.values[~np.isnan(found.values[:, span.start]), span]
        if len(known) >= 20 and np.ptp(known, axis=0).max() < _LEAST_SPREAD:
            detail = (
                f"all {len(known)} sample hits have the same probabilities of {attribute}, so "
                "re-ranking can do nothing: check the classifier and its calibrator"
            )
            yield Finding(f"probabilities of {name}", "problem", detail)


def _size(url: str, name: str) -> str:
    """Empty where Redis's ACL allows no more than searching."""
    with contextlib.suppress(StoreError), Collection(url, name) as collection:
        sizes = [entry.documents or 0 for entry in collection.info() if entry.state == "live"]
        return f"{sum(sizes):,} documents, "
    return ""


def _needed_fields(config: Config, name: str) -> list[str]:
    """Its `person_field`, and those that its policy or an experiment's caps."""
    settings = config.collections[name]
    experiments = (each for each in config.experiments.values() if each.covers(name))
    names = [settings.policy, *(arm.policy for each in experiments for arm in each.arms.values())]
    capped = (field for policy in filter(None, names) for field in config.policies[policy].max_per)
    return list(dict.fromkeys(filter(None, [settings.person_field, *capped])))


def _doc_values(sampler: Sampler, name: str, field: str) -> Finding:
    subject = f"field {field} of {name}"
    try:
        hits = Hits(sampler.search(docvalue_fields=[field]), keys_only=True).hit_keys
    except RequestError:
        return Finding(subject, "problem", "it has no doc values: map it as a keyword")
    having = sum(bool(hit.values(field)) for hit in hits)
    if hits and not having:
        return Finding(subject, "problem", "no sample hit has it: is it misspelt?")
    return Finding(subject, "ok", f"{having} of {len(hits)} sample hits have it")


def _id_field(sampler: Sampler, name: str, field: str) -> Finding:
    subject = f"id_field of {name}"
    try:
        response = sampler.search(docvalue_fields=[field])
    except RequestError:
        return Finding(subject, "problem", f"{field} has no doc values: map it as a keyword")
    if not any(hit.get("fields", {}).get(field) for hit in response["hits"]["hits"]):
        detail = (
            f"{field} is missing from every sample hit: add it to the index, or remove id_field"
        )
        return Finding(subject, "problem", detail)
    pairs = zip(
        Hits(response).hit_keys,
        Hits(response, keys_only=True, id_field=field).hit_keys,
        strict=True,
    )
    if wrong := [own.id for own, keyed in pairs if own.id != keyed.id]:
        detail = f"{field} is not equal to _id in {len(wrong)} sample hits, such as {wrong[0]!r}"
        return Finding(subject, "problem", f"{detail}: mend them, or remove id_field")
    return Finding(subject, "ok", f"{field} equals _id in every sample hit")
