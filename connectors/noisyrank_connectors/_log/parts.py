"""The log's indices, which need not all have one mapping.

Ours makes every field exact. UBI's own leaves some as text, and so does an index that a rollover
made with no template. There the exact form is `field.keyword`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode

import msgspec

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._wire import claim

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

OBJECT_ID, ORDINAL = "event_attributes.object.object_id", "event_attributes.position.ordinal"
_PAGE, _MOST_NAMES = 3000, 50
_WHOLE = {"allow_partial_search_results": "false"}
_NOT_ALLOWED = (403, 404)
"""A role may lack the right to refresh or to scroll. OpenSearch Serverless has neither route."""


class StoredHit(
    msgspec.Struct,
    gc=False,
    rename={n: f"_{n}" for n in ("source", "id", "index", "seq_no", "primary_term")},
):
    source: msgspec.Raw
    id: str
    index: str
    seq_no: int = 0
    primary_term: int = 0
    sort: list[Any] = []


class _Hits(msgspec.Struct):
    hits: list[StoredHit]


class _Page(msgspec.Struct, rename={"scroll_id": "_scroll_id", "shards": "_shards"}):
    hits: _Hits
    shards: dict[str, Any]
    timed_out: bool = False
    scroll_id: str = ""


@dataclass(frozen=True)
class LogPart:
    """Some indices in which every field has the same exact name."""

    client: "OpenSearch"
    index: str
    texts: frozenset[str]
    unmapped: frozenset[str]

    def exact(self, field: str) -> str:
        return f"{field}.keyword" if field in self.texts else field

    def has(self, field: str) -> bool:
        return field not in self.unmapped

    def attributes(self, wanted: Mapping[str, str]) -> list[dict[str, Any]]:
        """Filters for the records that have these values in our attributes."""
        return [{"term": {self.exact(attribute(key)): value}} for key, value in wanted.items()]

    def search(self, body: dict[str, Any]) -> dict[str, Any]:
        return dict(msgspec.json.decode(self._raw(self._path(), body)))

    def count(self, query: dict[str, Any]) -> int:
        found = self.search({"size": 0, "track_total_hits": True, "query": query})
        return int(found["hits"]["total"]["value"])

    def hits(self, body: dict[str, Any]) -> list[StoredHit]:
        return self._page(self._path(), body).hits.hits

    def pages(self, body: dict[str, Any]) -> Iterator[list[StoredHit]]:
        """Read in index order, which is several times faster, if this user may scroll."""
        from opensearchpy import TransportError

        body = body | {"size": _PAGE}
        try:
            first = self._page(self._path(scroll="5m"), body | {"sort": "_doc"})
            page = self._scrolled(first)
        except TransportError as error:
            if error.status_code not in _NOT_ALLOWED:
                raise
            yield from self._pages_by_cursor(body)
            return
        try:
            yield first.hits.hits
            while page.hits.hits:
                yield page.hits.hits
                page = self._scrolled(page)
        finally:
            self.client.clear_scroll(body={"scroll_id": page.scroll_id}, ignore=_NOT_ALLOWED)

    def _pages_by_cursor(self, body: dict[str, Any]) -> Iterator[list[StoredHit]]:
        fields = "query_id", "query_response_id"
        order = [self.exact(name) if self.has(name) else "_id" for name in fields]
        body = body | {"sort": list(dict.fromkeys(order)), "track_total_hits": False}
        while hits := self.hits(body):
            body["search_after"] = hits[-1].sort
            yield hits

    def _scrolled(self, page: _Page) -> _Page:
        return self._page("/_search/scroll", {"scroll": "5m", "scroll_id": page.scroll_id})

    def _path(self, **params: str) -> str:
        return f"/{quote(self.index, safe=',')}/_search?{urlencode(_WHOLE | params)}"

    def _page(self, path: str, body: dict[str, Any]) -> _Page:
        page = msgspec.json.decode(self._raw(path, body), type=_Page)
        if page.shards.get("failed") or page.timed_out:
            raise OpenSearchError(
                "a shard of the log did not answer, so its records are not all here"
            )
        return page

    def _raw(self, path: str, body: dict[str, Any]) -> str:
        """Return the raw response, bypassing the client's slow JSON parser."""
        headers, sent = claim({"content-type": "application/json"}), msgspec.json.encode(body)
        connection = self.client.transport.get_connection()
        return str(connection.perform_request("POST", path, body=sent, headers=headers)[2])


def attribute(key: str) -> str:
    return f"query_attributes.noisyrank_{key}"


def log_parts(client: "OpenSearch", index: str, fields: Sequence[str]) -> list[LogPart]:
    """Empty if nothing has ever been logged. `fields` are the names, or patterns, that matter."""
    if not client.indices.exists(index=index):
        return []
    client.indices.refresh(index=index, ignore=_NOT_ALLOWED)
    wanted = [*fields, "query_id", "query_response_id"]
    found = client.field_caps(
        index=index, params={"fields": ",".join(wanted), "include_unmapped": "true"}
    )
    everywhere = found.get("indices") or [index]

    def of_type(kind: str, name: str) -> frozenset[str]:
        kinds = {field: types.get(kind) for field, types in found["fields"].items()}
        return frozenset(
            f for f, each in kinds.items() if each and name in each.get("indices", [name])
        )

    nowhere = frozenset(wanted) - found["fields"].keys()
    alike: dict[tuple[frozenset[str], frozenset[str]], list[str]] = {}
    for name in everywhere:
        alike.setdefault((of_type("text", name), of_type("unmapped", name) | nowhere), []).append(
            name
        )
    if len(alike) == 1:
        return [LogPart(client, index, *kind) for kind in alike]
    return [
        LogPart(client, ",".join(names[start : start + _MOST_NAMES]), *kind)
        for kind, names in alike.items()
        for start in range(0, len(names), _MOST_NAMES)
    ]


def search_parts(client: "OpenSearch", index: str) -> list[LogPart]:
    fields = attribute("*"), "user_query", "client_id", "query_response_hit_ids"
    return log_parts(client, index, fields)


def event_parts(client: "OpenSearch", index: str) -> list[LogPart]:
    return log_parts(client, index, ("action_name", "client_id", OBJECT_ID, ORDINAL))
