"""Which collection a search belongs to, however it spells its indices."""

import hashlib
import threading
from collections.abc import Generator, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import quote

from cachetools import TTLCache

from noisyrank_connectors._config import BY_INDEX, CollectionSettings, Config
from noisyrank_connectors._wire import (
    UNREADABLE,
    Caller,
    HttpRequest,
    Reply,
    SearchRequest,
    encode,
    is_rejection,
    parsed,
)

_SECONDS, _ENTRIES = 10, 10_000
# A document or two from each shard is enough to name its index.
_PROBE = {
    "size": 0,
    "terminate_after": 2,
    "query": {"match_all": {}},  # The security plugin treats a search with no query specially.
    "aggs": {"names": {"terms": {"field": "_index", "size": 10_000}}},
}


def find_collection(
    config: Config, indices: Sequence[str], resolved: Sequence[Sequence[str]] = ()
) -> tuple[str, CollectionSettings | None]:
    """Find the first collection that covers every index of a search.

    The indices are tried as they are spelled, and then as `resolved`, which lists all the names of
    each index: its own and its aliases.
    """
    wanted = [index for index in indices if not index.startswith("-")] or ["_all"]
    for names in ([[index] for index in wanted], resolved):
        for name, settings in config.collections.items() if names else ():
            if name == BY_INDEX and is_remote(wanted):
                continue
            if all(_covers(settings.indices, each) for each in names):
                return (",".join(wanted) if name == BY_INDEX else name), settings
    return "", None


def is_remote(indices: Iterable[str]) -> bool:
    """Whether any index is another cluster's. A colon inside date math does not count."""
    return any(":" in index.partition("<")[0] for index in indices)


def _covers(patterns: Sequence[str], names: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for name in names for pattern in patterns)


class IndexResolver:
    """Learns what names stand for by searching them as the caller.

    That takes no right but to search, sees only what the caller may, and works for aliases,
    patterns, date math, data streams and points in time alike.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._known: TTLCache[bytes, list[str]] = TTLCache(_ENTRIES, _SECONDS)
        self._lock = threading.Lock()

    def resolve(
        self, search: SearchRequest, caller: Caller
    ) -> Generator[HttpRequest, Reply, list[list[str]]]:
        """Each index that the search reads, with the configuration's names for it."""
        config, pit = self._config, search.fields.get("pit")
        if find_collection(config, search.indices)[1] or is_remote(search.indices):
            return []
        indices = yield from self._indices(search.indices, pit, caller)
        names = [[index] for index in indices or ()]
        listed = (name for each in config.collections.values() for name in each.indices)
        for name in dict.fromkeys(listed):
            if not names or find_collection(config, search.indices, names)[1]:
                break
            if not name.startswith("_") and not is_remote([name]):
                if (behind := (yield from self._indices([name], None, caller))) is None:
                    break
                names = [[*each, name] if each[0] in behind else each for each in names]
        return names

    def _indices(
        self, names: Sequence[str], pit: Any, caller: Caller
    ) -> Generator[HttpRequest, Reply, list[str] | None]:
        """None if the cluster is in trouble, and should be asked no more."""
        key = hashlib.sha256(ascii((names, pit, caller.identity)).encode()).digest()
        with self._lock:
            if (indices := self._known.get(key)) is not None:
                return indices
        if pit:
            reply = yield HttpRequest("/_search", {}, encode(_PROBE | {"pit": pit}))
        else:
            path = f"/{quote(','.join(names), safe=',*', errors='replace')}/_search"
            reply = yield HttpRequest(path, {"ignore_unavailable": "true"}, encode(_PROBE))
        if reply.status not in (200, 400, 403, 404) or is_rejection(reply):
            return None
        try:
            found = parsed(reply.content)["aggregations"]["names"]["buckets"]
            indices = [str(bucket["key"]) for bucket in found]
        except UNREADABLE:
            indices = []
        with self._lock:
            self._known[key] = indices
        return indices
