"""Checks that a collection keeps up with its indices."""

import time
from collections.abc import Iterator

import msgspec
import numpy as np
from opensearchpy import AuthorizationException, NotFoundError, OpenSearch

from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.finding import Finding
from noisyrank_connectors._log import VERSION, Logged, search_parts
from noisyrank_connectors._store import CheckResult, RedisStore, freshness_at

_STALE_SECONDS, _BEHIND_SECONDS, _LEAST_COVERAGE = 7 * 24 * 3600, 300, 0.7
"""As in the alert rules."""
_UNCHECKED_SECONDS = 2 * 24 * 3600
_PAGES = 200
_REMEDY = "run `noisyrank store sync` with --follow, or with --missing to list them"


def examine_freshness(
    config: Config, client: OpenSearch, store: RedisStore, name: str, newest: list[str]
) -> Iterator[Finding]:
    """`newest` has the keys of the documents that were indexed last."""
    if found := freshness_at(config.redis.url.get_secret_value(), [name], 5).get(name):
        yield _last_write(name, found.age)
        if found.follower_lag is not None:
            yield _follower(name, found.follower_lag)
        if found.check:
            yield _last_check(name, found.check, is_followed=found.follower_lag is not None)
    described = f"the {len(newest)} documents that were indexed last"
    yield from _coverage(store, name, newest, "new documents", described)
    shown = _served_lately(config, client, name) if config.log.sample else []
    yield from _coverage(store, name, shown, "pages", "the top hits that were served lately")


def _last_write(name: str, age: float) -> Finding:
    subject, detail = f"writes to {name}", f"the last was {_duration(age)} ago"
    if age <= _STALE_SECONDS:
        return Finding(subject, "ok", detail)
    advice = "if the index has changed since, run `noisyrank store sync`"
    return Finding(subject, "warning", f"{detail}: {advice}")


def _follower(name: str, lag: float) -> Finding:
    subject, detail = f"follower of {name}", f"its lag is {_duration(lag)}"
    if lag <= _BEHIND_SECONDS:
        return Finding(subject, "ok", detail)
    return Finding(subject, "warning", f"{detail}: it has stopped, or cannot keep up")


def _last_check(name: str, check: CheckResult, *, is_followed: bool) -> Finding:
    subject, age = f"check of {name}", max(time.time() - check.finished, 0)
    detail = (
        f"{_duration(age)} ago, of {check.documents:,} documents {check.missing:,} were missing, "
        f"{check.different:,} different and {check.extra:,} extra"
    )
    if check.wrong and not check.repaired:
        return Finding(subject, "problem", f"{detail}: run `noisyrank store verify --repair`")
    if check.missing or check.different:
        return Finding(subject, "warning", f"{detail}. They were mended: does anything else write?")
    if check.rejected:
        return Finding(subject, "warning", f"{check.rejected:,} documents have a bad value")
    if check.extra and is_followed:
        return Finding(subject, "warning", f"{detail}: give the follower --erase")
    if is_followed and age > _UNCHECKED_SECONDS:
        return Finding(subject, "warning", f"{detail}: has the follower been given --no-check?")
    return Finding(subject, "ok", detail)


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
    hits = []
    try:
        for part in search_parts(client, index):
            query = {"bool": {"filter": part.attributes(wanted)}}
            hits += part.hits({"query": query, "size": _PAGES, "sort": {"timestamp": "desc"}})
    except (AuthorizationException, NotFoundError):
        return []
    latest = sorted(hits, key=lambda hit: hit.sort, reverse=True)[:_PAGES]
    top_n = config.policies[config.collections[name].policy].top_n
    pages = (msgspec.json.decode(hit.source, type=Logged, strict=False) for hit in latest)
    return [key for page in pages for key in page.keys[:top_n]]


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
