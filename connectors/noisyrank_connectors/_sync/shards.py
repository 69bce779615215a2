"""The shards that a name stands for now, and searches that all of them must answer."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from noisyrank_connectors._opensearch import OpenSearchError
from noisyrank_connectors._wire import claim, is_complete

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

_PAGE = 2000


@dataclass(frozen=True)
class Index:
    name: str
    uuid: str
    """It changes if the index is deleted and made again under the same name."""
    page_size: int
    alias_filter: dict[str, Any] | None


@dataclass(frozen=True)
class Shard:
    index: Index
    number: int
    node: str | None
    """Where its primary is, or None while it has none."""
    primary: str | None
    """The primary's allocation id, which changes when another copy takes over."""


def find_shards(client: "OpenSearch", name: str) -> list[Shard]:
    """Closed indices are left out."""
    settings = client.indices.get_settings(index=name, flat_settings=True, expand_wildcards="open")
    found = client.search_shards(index=name, ignore_unavailable=True)
    primaries = {
        (copy["index"], copy["shard"]): (copy["node"], copy["allocation_id"]["id"])
        for copies in found["shards"]
        for copy in copies
        if copy["primary"] and copy["state"] in ("STARTED", "RELOCATING")
    }
    shards = []
    for index_name in sorted(settings.keys() & found["indices"].keys()):
        own = settings[index_name]["settings"]
        if own.get("index.verified_before_close") == "true":  # An alias includes closed indices.
            continue
        size = min(_PAGE, int(own.get("index.max_result_window", _PAGE)))
        index = Index(
            index_name, own["index.uuid"], size, found["indices"][index_name].get("filter")
        )
        shards += [
            Shard(index, number, *primaries.get((index_name, number), (None, None)))
            for number in range(int(own["index.number_of_shards"]))
        ]
    return shards


def search_whole(client: "OpenSearch", index: str, body: dict[str, Any], **params: str) -> Any:
    """Search, past any door of ours. It fails if any shard does not answer."""
    params |= {"allow_partial_search_results": "false"}
    response = client.search(index=index, body=body, params=params, headers=claim({}))
    if not is_complete(response):
        raise OpenSearchError(f"a shard of {index} did not answer")
    return response
