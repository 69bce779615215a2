"""The register itself: a hidden index of one shard, with a document for each entry."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec

from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._store.register.entries import Entry

ABSENT = ""
_VERSION, _PAGE, _CONFLICT = 1, 5000, 409
_DEFINITION = {
    "settings": {"index.hidden": True, "number_of_shards": 1, "auto_expand_replicas": "0-2"},
    # Nobody can search it for the members of a group.
    "mappings": {"dynamic": False, "properties": {"kind": {"type": "keyword"}}},
}


class RegisterIndex:
    def __init__(
        self, transport: Callable[..., Any], name: str, close: Callable[[], None] = lambda: None
    ) -> None:
        """`transport` is opensearch-py's `perform_request`."""
        self._transport, self.name, self.close = transport, name, close

    def identity(self) -> str:
        """It changes if the index is made anew, or restored from a snapshot."""
        found = self._request("GET", "/_settings", flat_settings="true", ignore=404)
        if "error" in found:
            return ABSENT
        [own] = (each["settings"] for each in found.values())
        return f"{own['index.uuid']} {own.get('index.history.uuid', '')}"

    def create(self) -> str:
        """Return its identity."""
        reply = self._request("PUT", "", _DEFINITION, ignore=400)  # Somebody else may come first.
        if (identity := self.identity()) == ABSENT:
            raise OpenSearchError(f"{self.name} cannot be created: {reply.get('error')}")
        return identity

    def write(self, entries: Sequence[Entry]) -> None:
        """An entry's time is its document's version, so OpenSearch keeps the later of two."""
        lines = b"".join(map(_bulk_lines, entries)).decode()
        wanted = "items.*.status,items.*.error.type"
        reply = self._request("POST", "/_bulk", lines, refresh="true", filter_path=wanted)
        results = (item["index"] for item in reply["items"])
        failed = [each for each in results if each["status"] >= 300 and each["status"] != _CONFLICT]
        if failed:
            raise OpenSearchError(
                f"the register, {self.name}, cannot be written: {failed[0]['error']['type']}"
            )

    def after(
        self, cursor: int, kinds: Sequence[str] = (), **options: object
    ) -> Iterator[tuple[list[Entry], int]]:
        """Pages of what has been written since, each with the cursor that follows it."""
        while True:
            filters: list[Any] = [{"range": {"_seq_no": {"gt": cursor}}}]
            filters += [{"terms": {"kind": kinds}}] if kinds else []
            body = {"query": {"bool": {"filter": filters}}, "sort": "_seq_no", "size": _PAGE}
            reply = self._request(
                "POST",
                "/_search",
                body,
                allow_partial_search_results="false",
                filter_path="hits.hits._source,hits.hits.sort",
                ignore=404,
                **options,
            )
            if not (hits := reply.get("hits", {}).get("hits")):
                return
            [cursor] = hits[-1]["sort"]
            yield self._entries([hit["_source"] for hit in hits]), cursor

    def last_write(self) -> int:
        """The cursor of a copy that lacks nothing. It needs no right to read an entry."""
        reply = self._request("GET", "/_stats/docs", level="shards")
        shards = (shard for index in reply["indices"].values() for shard in index["shards"]["0"])
        return max((int(shard["seq_no"]["max_seq_no"]) for shard in shards), default=-1)

    def _entries(self, sources: list[dict[str, Any]]) -> list[Entry]:
        if any(source.get("version", _VERSION) != _VERSION for source in sources):
            raise OpenSearchError(f"{self.name} has entries of a later version: upgrade noisyrank")
        try:
            return msgspec.convert(sources, list[Entry])
        except msgspec.ValidationError:
            raise OpenSearchError(
                f"{self.name} has a document that is no entry of the register, or this login "
                "cannot see all of its fields"
            ) from None

    def _request(self, method: str, path: str, body: object = None, **params: object) -> Any:
        headers = {"content-type": "application/json"}
        return self._transport(method, f"/{self.name}{path}", params, body, headers=headers)


def _bulk_lines(entry: Entry) -> bytes:
    name = hashlib.sha256(entry.name.encode()).hexdigest()  # A key can be longer than an _id.
    action = {"index": {"_id": name, "version": entry.time, "version_type": "external"}}
    source = {"version": _VERSION} | msgspec.structs.asdict(entry)
    return b"%s\n%s\n" % (msgspec.json.encode(action), msgspec.json.encode(source))
