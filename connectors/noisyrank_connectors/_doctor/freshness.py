"""Checks that a collection keeps up with its indices."""

from collections.abc import Iterator

import msgspec
import numpy as np
from opensearchpy import AuthorizationException, NotFoundError, OpenSearch

from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.finding import Finding
from noisyrank_connectors._log import VERSION, Logged, attribute_filters
from noisyrank_connectors._store import RedisStore
from noisyrank_connectors._wire import claim

_STALE_SECONDS, _BEHIND_SECONDS, _LEAST_COVERAGE = 7 * 24 * 3600, 300, 0.7
"""As in the alert rules."""
_PAGES = 200
_REMEDY = "run `noisyrank store sync` with --follow, or with --missing to list them"


def examine_freshness(
    config: Config, client: OpenSearch, store: RedisStore, name: str, newest: list[str]
) -> Iterator[Finding]:
    """`newest` has the keys of the documents that were indexed last."""
    if found := store._freshness(name):
        detail, stale = f"the last was {_duration(found.age)} ago", found.age > _STALE_SECONDS
        advice = ": if the index has changed since, run `noisyrank store sync`" * stale
        yield Finding(f"writes to {name}", "warning" if stale else "ok", detail + advice)
    if found and (lag := found.follower_lag) is not None:
        behind = lag > _BEHIND_SECONDS
        detail = f"its lag is {_duration(lag)}" + ": it has stopped, or cannot keep up" * behind
        yield Finding(f"follower of {name}", "warning" if behind else "ok", detail)
    described = f"the {len(newest)} documents that were indexed last"
    yield from _coverage(store, name, newest, "new documents", described)
    shown = _served_lately(config, client, name) if config.log.sample else []
    yield from _coverage(store, name, shown, "pages", "the top hits that were served lately")


def _coverage(
    store: RedisStore, name: str, keys: list[str], subject: str, described: str
) -> Iterator[Finding]:
    if keys and (found := store.lookup(name, keys)):
        known = 1 - float(np.isnan(found.values).any(axis=1).mean())
        detail = f"{known:.0%} of {described} have probabilities"
        if known >= _LEAST_COVERAGE:
            yield Finding(f"{subject} of {name}", "ok", detail)
        else:
            yield Finding(f"{subject} of {name}", "warning", f"{detail}: {_REMEDY}")


def _served_lately(config: Config, client: OpenSearch, name: str) -> list[str]:
    """Empty if nothing has been logged, or this user may not read the log."""
    index = config.log.queries_index
    wanted = {"version": VERSION, "sampled": "true", "collection": name, "from": "0"}
    try:
        query = {"bool": {"filter": attribute_filters(client, index, wanted)}}
        body = {"query": query, "size": _PAGES, "sort": {"timestamp": "desc"}}
        found = client.search(index=index, body=body, headers=claim({}))
    except (AuthorizationException, NotFoundError):
        return []
    top_n = config.policies[config.collections[name].policy].top_n
    pages = (msgspec.convert(hit["_source"], Logged, strict=False) for hit in found["hits"]["hits"])
    return [key for page in pages for key in page.keys[:top_n]]


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
