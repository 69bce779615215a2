"""Sends the log's records to OpenSearch, and creates its indices on the way.

opensearch-py's bulk helper needs a whole client, where a door has only a transport to lend. It also
gives up on a request that is too large, which must be split.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from noisyrank_connectors._base import missing_permission
from noisyrank_connectors._config import LogSettings
from noisyrank_connectors._log import records
from noisyrank_connectors._wire import encode

Transport = Callable[..., Any]
"""opensearch-py's `perform_request`."""
UNAVAILABLE = 503
_ABOUT_THE_BODY = (400, 413)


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

    def lines(self) -> bytes:
        target: dict[str, object] = {"_index": self.index, "_id": self.id}
        if self.version:
            target["if_seq_no"], target["if_primary_term"] = self.version
        if self.source is None:
            return encode({"delete": target})
        return encode({"index": target}) + b"\n" + self.source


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
        self.cause = ""
        """Why the last record that failed did so."""

    def send(self, entries: Sequence[Entry]) -> list[int]:
        """Return each entry's status. A request that is refused for its body is sent in halves."""
        try:
            self._create_indices({entry.index for entry in entries})
            return self._post([entry.lines() for entry in entries])
        except Exception as error:  # Whatever it is, the thread must live to try again.
            status = error.args[0] if error.args and error.args[0] in _ABOUT_THE_BODY else None
            self.cause = (
                missing_permission(error) or f"{type(error).__name__} {status or ''}".strip()
            )
        if status is None or len(entries) == 1:
            return [status or UNAVAILABLE] * len(entries)
        middle = len(entries) // 2
        return self.send(entries[:middle]) + self.send(entries[middle:])

    def dry_run(self) -> str | None:
        """Try every permission that writing needs. It creates the indices, but no record."""
        probes = [
            Entry(index, "noisyrank-doctor", b"{}", version=(2**62, 1)) for index in self._mappings
        ]
        statuses = self.send(probes)
        return None if set(statuses) == {409} else self.cause

    def _post(self, lines: list[bytes]) -> list[int]:
        wanted = "items.*.status,items.*._index,items.*.error.reason"
        body = (b"\n".join(lines) + b"\n").decode()
        reply = self._request("POST", "/_bulk", body, filter_path=wanted, timeout="2s")
        items = [result for item in reply["items"] for result in item.values()]
        if len(items) != len(lines):
            raise ValueError("the reply is not for these records")
        for item in items:
            if item["status"] >= 300 and item["status"] != 409:
                cause = missing_permission(item) or f"status {item['status']}"
                self.cause = f"{cause}, for {item.get('_index')}"
        return [item["status"] for item in items]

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
