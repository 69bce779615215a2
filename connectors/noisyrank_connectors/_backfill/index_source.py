"""An OpenSearch index as a table, read from a point in time, in slices."""

import contextlib
import functools
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from noisyrank import InputError
from noisyrank_connectors._base import canonical
from noisyrank_connectors._opensearch import KEEP_ALIVE, OpenSearchError, point_in_time
from noisyrank_connectors._tables import ReadOptions, Table, flatten, numbered_table
from noisyrank_connectors._wire import claim, is_complete

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_PAGE, _THREADS = 2000, 4
_METADATA = {"id": "_id", "_id": "_id", "_index": "_index"}


@dataclass(frozen=True)
class IndexFields:
    """Columns are fields of `_source`, as `a.b` or `a:b`. `id` and `_index` are the hit's own."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    """Groups, as `attribute:group`. One of an attribute's may be absent, and takes the rest."""
    options: ReadOptions = field(default_factory=ReadOptions)

    @functools.cached_property
    def _paths(self) -> dict[str, str]:
        names = (*self.required, *self.optional)
        return {name: _path(name) for name in names if name not in _METADATA}

    @property
    def source_fields(self) -> list[str]:
        return [form for name in self._paths for form in (name, name.replace(":", "."))]

    def table(self, hits: Iterable[dict[str, Any]], index: str, more: Iterable[str] = ()) -> Table:
        numbered = ((hit["_id"], self._record(hit)) for hit in hits)
        table = numbered_table(numbered, f"index {index}", [*self.required, *more], "document")
        table.options = replace(self.options, float_ids="keep")
        return table

    def page_table(self, hits: list[dict[str, Any]], index: str) -> Table:
        """A few hits may all lack an attribute. They are then blank, as they are among many."""
        seen = set().union(*map(self._record, hits))
        absent = [name for name in map(canonical, self.optional) if name not in seen]
        counts = Counter(name.partition(":")[0] for name in absent)
        return self.table(hits, index, (n for n in absent if counts[n.partition(":")[0]] > 1))

    def _record(self, hit: dict[str, Any]) -> dict[str, Any]:
        source = {_path(name): value for name, value in flatten(hit.get("_source", {})).items()}
        own = {name: hit[key] for name, key in _METADATA.items()}
        return own | {
            canonical(name): source[at] for name, at in self._paths.items() if at in source
        }


@contextlib.contextmanager
def index_table(client: "OpenSearch", index: str, fields: IndexFields) -> Iterator[Table]:
    found = client.indices.get_settings(index=index, flat_settings=True, expand_wildcards="open")
    settings = [entry["settings"] for entry in found.values()]
    if not settings:
        raise InputError(f"no index matches {index}")
    slices = max(int(entry["index.number_of_shards"]) for entry in settings)
    size = min(_PAGE, *(int(entry.get("index.max_result_window", _PAGE)) for entry in settings))
    shards = sum(int(entry["index.number_of_shards"]) for entry in settings)
    with point_in_time(client, index) as pit, ThreadPoolExecutor(_THREADS) as pool:
        if pit.shards < shards:
            raise OpenSearchError(
                f"only {pit.shards} of the {shards} shards of {index} can be read, so nothing was "
                "loaded: try again once it is no longer red"
            )
        search = {
            "pit": {"id": pit.id, "keep_alive": KEEP_ALIVE},
            "sort": pit.order,
            "size": size,
            "_source": fields.source_fields or False,
            "track_total_hits": False,
        }
        yield fields.table(_hits(client, search, slices, pool), index)


@functools.lru_cache(4096)
def _path(name: str) -> str:
    return canonical(name.replace(".", ":"))


def _hits(
    client: "OpenSearch", search: dict[str, Any], slices: int, pool: ThreadPoolExecutor
) -> Iterator[dict[str, Any]]:
    def fetch(body: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        response = client.search(body=body, headers=claim({}))
        if not is_complete(response):
            raise OpenSearchError("a shard failed while the index was being read: try again")
        return body, response["hits"]["hits"]

    parts = [{"slice": {"id": at, "max": slices}} if slices > 1 else {} for at in range(slices)]
    waiting = deque(search | part for part in parts)
    running = deque(pool.submit(fetch, waiting.pop()) for _ in range(min(slices, _THREADS)))
    while running:
        body, hits = running.popleft().result()
        if len(hits) == search["size"]:
            waiting.append(body | {"search_after": hits[-1]["sort"]})
        if waiting:
            running.append(pool.submit(fetch, waiting.pop()))
        yield from hits
