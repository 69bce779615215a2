"""An OpenSearch index as a table, read from a point in time, in slices."""

import contextlib
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from noisyrank import InputError
from noisyrank_connectors._base import canonical
from noisyrank_connectors._opensearch import OpenSearchError
from noisyrank_connectors._tables import ReadOptions, Table, flatten, numbered_table
from noisyrank_connectors._wire import is_complete

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_PAGE, _THREADS, _KEEP_ALIVE = 2000, 4, "5m"
_METADATA = {"id": "_id", "_id": "_id", "_index": "_index"}


@contextlib.contextmanager
def index_table(
    client: "OpenSearch",
    index: str,
    required: Sequence[str],
    optional: Sequence[str],
    options: ReadOptions,
) -> Iterator[Table]:
    """Columns are fields of `_source`, as `a.b` or `a:b`. `id` and `_index` are the hit's own."""
    from opensearchpy import TransportError

    found = client.indices.get_settings(index=index, flat_settings=True, expand_wildcards="open")
    settings = [entry["settings"] for entry in found.values()]
    if not settings:
        raise InputError(f"no index matches {index}")
    slices = max(int(entry["index.number_of_shards"]) for entry in settings)
    size = min(_PAGE, *(int(entry.get("index.max_result_window", _PAGE)) for entry in settings))
    paths = {name: _path(name) for name in (*required, *optional) if name not in _METADATA}
    fields = [form for name in paths for form in (name, name.replace(":", "."))]

    def record(hit: dict[str, Any]) -> dict[str, Any]:
        source = {_path(name): value for name, value in flatten(hit.get("_source", {})).items()}
        own = {name: hit[key] for name, key in _METADATA.items()}
        return own | {canonical(name): source[at] for name, at in paths.items() if at in source}

    opened = client.create_pit(index=index, keep_alive=_KEEP_ALIVE)
    pit = opened["pit_id"]
    search = {"pit": {"id": pit, "keep_alive": _KEEP_ALIVE}, "size": size, "_source": fields}
    try:
        # A point in time leaves out the shards that it cannot reach, and never mentions them again.
        shards = sum(int(entry["index.number_of_shards"]) for entry in settings)
        if (reached := opened["_shards"]["successful"]) < shards:
            raise OpenSearchError(
                f"only {reached} of the {shards} shards of {index} can be read, so nothing was "
                "loaded: try again once it is no longer red"
            )
        with ThreadPoolExecutor(_THREADS) as pool:
            numbered = ((hit["_id"], record(hit)) for hit in _hits(client, search, slices, pool))
            table = numbered_table(numbered, f"index {index}", required, "document")
            table.options = replace(options, float_ids="keep")
            yield table
    finally:
        with contextlib.suppress(TransportError):
            client.delete_pit(body={"pit_id": [pit]})


def _path(name: str) -> str:
    return canonical(name.replace(".", ":"))


def _hits(
    client: "OpenSearch", search: dict[str, Any], slices: int, pool: ThreadPoolExecutor
) -> Iterator[dict[str, Any]]:
    """A slice holds at most one shard of each index, so `_index` and `_doc` make a cursor."""

    def fetch(body: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        response = client.search(body=body)
        if not is_complete(response):
            raise OpenSearchError("a shard failed while the index was being read: try again")
        return body, response["hits"]["hits"]

    search = search | {"sort": ["_doc", "_index"], "track_total_hits": False}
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
