"""Sends the log's records to OpenSearch, and creates its indices on the way.

opensearch-py's bulk helper needs a whole client, where a door has only a transport to lend. It also
gives up on a request that is too large, which must be split.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from noisyrank_connectors._base import missing_permission
from noisyrank_connectors._config import LogSettings
from noisyrank_connectors._log import records
from noisyrank_connectors._wire import encode

Transport = Callable[..., Any]
"""opensearch-py's `perform_request`."""
UNAVAILABLE = 503
_ABOUT_THE_BODY = (400, 413)
_WANTED = ",".join(
    f"items.*.{name}" for name in ("status", "_index", "_seq_no", "_primary_term", "error")
)
_WANTS_TIME, _LACKS_TIME = "@timestamp", -1
_ONLY_NEW = "a data stream takes only new records"


@dataclass(frozen=True, slots=True)
class Result:
    status: int
    index: str = ""
    """Behind an alias or a data stream, the one that took the record."""
    version: tuple[int, int] | None = None


@dataclass(frozen=True, slots=True)
class Entry:
    index: str
    id: str
    """With an id of our own, sending a batch twice writes nothing twice."""
    source: bytes | None
    """None deletes the record."""
    experiment: str = ""
    version: tuple[int, int] | None = None
    """The sequence number and the primary term that the stored record must still have."""
    is_new: bool = False
    """It replaces nothing. A data stream takes no other kind."""

    def lines(self, *, for_stream: bool) -> bytes:
        target: dict[str, object] = {"_index": self.index, "_id": self.id}
        if self.version:
            target["if_seq_no"], target["if_primary_term"] = self.version
        if self.source is None:
            return encode({"delete": target})
        source = _with_stream_time(self.source) if for_stream else self.source
        return encode({"create" if self.is_new else "index": target}) + b"\n" + source


class BulkSender:
    def __init__(
        self,
        settings: LogSettings,
        transport: Transport,
        *,
        timeout: float = 3,
        create: bool = True,
    ) -> None:
        self._transport, self._timeout = transport, timeout
        self._mappings = records.mappings(settings)
        self._uncreated = set(self._mappings if create else ())
        self._streams: set[str] = set()
        """The data streams, and their indices, that have asked for `@timestamp`."""
        self.cause = ""
        """Why the last record that failed did so."""

    def send(self, entries: Sequence[Entry]) -> list[Result]:
        """A request that is refused for its body is sent in halves."""
        try:
            self._create_indices({entry.index for entry in entries})
            return self._post(entries)
        except Exception as error:  # Whatever it is, the thread must live to try again.
            status = error.args[0] if error.args and error.args[0] in _ABOUT_THE_BODY else None
            self.cause = (
                missing_permission(error) or f"{type(error).__name__} {status or ''}".strip()
            )
        if status is None or len(entries) == 1:
            return [Result(status or UNAVAILABLE)] * len(entries)
        middle = len(entries) // 2
        return self.send(entries[:middle]) + self.send(entries[middle:])

    def dry_run(self) -> str | None:
        """Try every permission that writing needs. It creates the indices, but no record."""
        probes = [
            Entry(index, "noisyrank-doctor", b"{}", version=(2**62, 1)) for index in self._mappings
        ]
        for probe in probes:
            [result] = self.send([probe])
            if result.status != 409 and _ONLY_NEW not in self.cause:
                return self.cause
            self.cause = ""
        return None

    def _post(self, entries: Sequence[Entry]) -> list[Result]:
        lines = [entry.lines(for_stream=entry.index in self._streams) for entry in entries]
        body = (b"\n".join(lines) + b"\n").decode()
        reply = self._request("POST", "/_bulk", body, filter_path=_WANTED, timeout="2s")
        items = [result for item in reply["items"] for result in item.values()]
        results = [self._result(entry, item) for entry, item in zip(entries, items, strict=True)]
        if untimed := [at for at, result in enumerate(results) if result.status == _LACKS_TIME]:
            self._streams.update(entries[at].index for at in untimed)
            for at, result in zip(
                untimed, self._post([entries[at] for at in untimed]), strict=True
            ):
                results[at] = result
        return results

    def _result(self, entry: Entry, item: dict[str, Any]) -> Result:
        status, index, error = (
            item["status"],
            item.get("_index", entry.index),
            item.get("error", {}),
        )
        if status == 400 and _WANTS_TIME in str(error) and entry.index not in self._streams:
            return Result(_LACKS_TIME)
        if status >= 300 and status != 409:
            self.cause = f"{_cause(status, error)}, for {index}"
        version = (item["_seq_no"], item["_primary_term"]) if "_seq_no" in item else None
        return Result(status, index, version)

    def _create_indices(self, indices: set[str]) -> None:
        for index in indices & self._uncreated:
            if self._create(index):
                self._uncreated.discard(index)

    def _create(self, index: str) -> bool:
        """Return False if we may not, because somebody else makes the indices here."""
        body = encode({"mappings": self._mappings[index]}).decode()
        reply = self._request("PUT", f"/{index}", body, ignore=(400, 403))  # 400 is "it exists".
        if "mapper_parsing_exception" in str(reply):  # Elasticsearch has another name for the type.
            body = body.replace('"flat_object"', '"flattened"')
            reply = self._request("PUT", f"/{index}", body, ignore=(400, 403))
        return bool(reply.get("status") != 403)

    def _request(self, method: str, path: str, body: object, **params: object) -> Any:
        headers = {"content-type": "application/json"}
        return self._transport(
            method, path, params | {"request_timeout": self._timeout}, body, headers=headers
        )


def _cause(status: int, error: dict[str, Any]) -> str:
    """In our own words, since OpenSearch's can quote the record."""
    if error.get("type") == "cluster_block_exception":
        return "it is read-only"
    if "op_type of create" in str(error):
        return _ONLY_NEW
    return missing_permission(error) or f"status {status}"


def _with_stream_time(source: bytes) -> bytes:
    record = msgspec.json.decode(source)
    return encode({"@timestamp": record.get("timestamp") or records.now()} | record)
