"""Writes the log from a thread of its own, in batches, through a bounded buffer."""

import atexit
import logging
import os
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from noisyrank_connectors._base import missing_permission
from noisyrank_connectors._config import LogSettings
from noisyrank_connectors._log import records
from noisyrank_connectors._wire import encode

logger = logging.getLogger("noisyrank")

Transport = Callable[..., Any]
"""opensearch-py's `perform_request`."""
EVENTS = "*"
"""Stands for the experiment of a lost event, which is not known."""
_BATCH, _MAX_RECORD_BYTES, _MAX_BUFFER_BYTES = 500, 2**18, 2**26
_FLUSH_SECONDS, _CLOSE_SECONDS, _TIMEOUT = 1, 4, 3


@dataclass(frozen=True, slots=True)
class _Entry:
    index: str
    id: str
    """With an id of our own, sending a batch twice writes nothing twice."""
    source: bytes
    experiment: str


class Log:
    _thread: threading.Thread | None

    def __init__(
        self,
        settings: LogSettings,
        transport: Transport,
        on_loss: Callable[[int], None] | None = None,
        on_close: Callable[[], None] = lambda: None,
    ) -> None:
        self._on_close = on_close
        self._settings, self._transport, self._on_loss = settings, transport, on_loss
        self._mappings = {
            settings.queries_index: records.QUERIES_MAPPING,
            settings.events_index: records.EVENTS_MAPPING,
            settings.losses_index: records.LOSSES_MAPPING,
        }
        self._reset()

    def search(self, record: dict[str, Any]) -> None:
        experiment = record["query_attributes"].get("noisyrank_experiment", "")
        self._add(self._settings.queries_index, record, experiment)

    def event(self, event: records.Event) -> bool:
        """False if it was dropped."""
        return self._add(self._settings.events_index, event.record(), EVENTS)

    def close(self) -> None:
        """Write what is waiting, for a few seconds at most. The log can still be used."""
        if self._pid == os.getpid() and (thread := self._thread):
            self._closing.set()
            self._wake.set()
            thread.join()
            self._thread = None
            self._closing.clear()
            atexit.unregister(self.close)
        self._on_close()

    def dry_run(self) -> str | None:
        """Try every permission that writing needs. It creates the indices, but no record."""
        never = {"_id": "noisyrank-doctor", "if_seq_no": 2**62, "if_primary_term": 1}
        lines = [
            encode({"index": {"_index": index, **never}}) + b"\n{}" for index in self._mappings
        ]
        statuses = self._post(set(self._mappings), lines)
        return None if statuses and set(statuses) == {409} else self._cause

    def _reset(self) -> None:
        self._pid, self._writer, self._lock = os.getpid(), uuid.uuid4().hex, threading.Lock()
        self._waiting, self._bytes = deque[_Entry](), 0
        self._lost, self._reported = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = None
        self._next_warning, self._cause = 0.0, ""

    def _add(self, index: str, record: dict[str, Any], experiment: str) -> bool:
        if (
            self._pid != os.getpid()
        ):  # After a fork, the buffered records are the parent's to write.
            self._reset()
        entry = _Entry(index, uuid.uuid4().hex, encode(record), experiment)
        with self._lock:
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="noisyrank-log", daemon=True)
                self._thread.start()
                atexit.register(self.close)
            room = len(self._waiting) < self._settings.buffer and self._bytes < _MAX_BUFFER_BYTES
            if kept := room and len(entry.source) <= _MAX_RECORD_BYTES:
                self._waiting.append(entry)
                self._bytes += len(entry.source)
        if not kept:
            self._count_loss([entry])
        elif len(self._waiting) == _BATCH:
            self._wake.set()
        return kept

    def _run(self) -> None:
        while not self._closing.is_set():
            self._wake.wait(_FLUSH_SECONDS)
            self._wake.clear()
            while (
                self._write_batch() and len(self._waiting) >= _BATCH and not self._closing.is_set()
            ):
                pass
            self._write_losses()
        deadline = time.monotonic() + _CLOSE_SECONDS
        while self._waiting and time.monotonic() < deadline and self._write_batch():
            pass
        self._count_loss(self._take(len(self._waiting)))
        self._write_losses()
        if unreported := (self._lost - self._reported).total():
            logger.error("%d log records were lost, and no report will know of them", unreported)

    def _write_batch(self) -> bool:
        """Return False if we should back off. Records that may succeed later stay in the buffer."""
        with self._lock:
            batch = [self._waiting[at] for at in range(min(_BATCH, len(self._waiting)))]
        if not batch or (statuses := self._bulk(batch)) is None:
            return False
        self._take(len(batch))
        failed = [
            (entry, status) for entry, status in zip(batch, statuses, strict=True) if status >= 300
        ]
        again = [entry for entry, status in failed if _is_transient(status)]
        self._count_loss([entry for entry, status in failed if not _is_transient(status)])
        with self._lock:
            self._waiting.extend(again)
            self._bytes += sum(len(entry.source) for entry in again)
        return not again

    def _take(self, count: int) -> list[_Entry]:
        with self._lock:
            taken = [self._waiting.popleft() for _ in range(count)]
            self._bytes -= sum(len(entry.source) for entry in taken)
        return taken

    def _count_loss(self, entries: list[_Entry]) -> None:
        hour = records.now()[:13] + ":00:00Z"
        with self._lock:
            self._lost.update((entry.experiment, hour) for entry in entries)
        if self._on_loss and entries:
            self._on_loss(len(entries))

    def _write_losses(self) -> None:
        """Write hourly totals of lost records to their own index, since the log's may be down."""
        with self._lock:
            totals = {key: n for key, n in self._lost.items() if n != self._reported[key]}
        entries = [
            _Entry(
                self._settings.losses_index,
                f"{self._writer} {hour} {experiment}",
                encode({"version": 1, "timestamp": hour, "experiment": experiment, "lost": total}),
                experiment,
            )
            for (experiment, hour), total in totals.items()
        ]
        for key, status in zip(totals, (entries and self._bulk(entries)) or [], strict=False):
            self._reported[key] = totals[key] if status < 300 else self._reported[key]

    def _bulk(self, entries: list[_Entry]) -> list[int] | None:
        """Each entry's status, or None if the request failed."""
        lines = [
            encode({"index": {"_index": e.index, "_id": e.id}}) + b"\n" + e.source for e in entries
        ]
        statuses = self._post({entry.index for entry in entries}, lines)
        if (statuses is None or max(statuses) >= 300) and time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + 30
            logger.warning("The experiment log is not being written: %s", self._cause)
        return statuses

    def _post(self, indices: set[str], lines: list[bytes]) -> list[int] | None:
        try:
            for index in indices & self._mappings.keys():
                if self._create(index):
                    del self._mappings[index]
            wanted = "items.*.status,items.*._index,items.*.error.reason"
            body = (b"\n".join(lines) + b"\n").decode()
            reply = self._send("POST", "/_bulk", body, filter_path=wanted, timeout="2s")
            items = [item["index"] for item in reply["items"]]
        except Exception as error:  # Whatever it is, the thread must live to try again.
            self._cause = missing_permission(error) or type(error).__name__
            return None
        for item in items:
            if item["status"] >= 300 and item["status"] != 409:
                cause = missing_permission(item) or f"status {item['status']}"
                self._cause = f"{cause}, for {item.get('_index')}"
        return [item["status"] for item in items]

    def _create(self, index: str) -> bool:
        """Return False if we may not, because somebody else makes the indices here."""
        body = encode({"mappings": self._mappings[index]}).decode()
        reply = self._send("PUT", f"/{index}", body, ignore=(400, 403))  # 400 is "it exists".
        if "mapper_parsing_exception" in str(reply):  # Elasticsearch has another name for the type.
            body = body.replace('"flat_object"', '"flattened"')
            reply = self._send("PUT", f"/{index}", body, ignore=(400, 403))
        return bool(reply.get("status") != 403)

    def _send(self, method: str, path: str, body: object, **params: object) -> Any:
        headers = {"content-type": "application/json"}
        return self._transport(
            method, path, params | {"request_timeout": _TIMEOUT}, body, headers=headers
        )


def _is_transient(status: int) -> bool:
    """Whether a retry can succeed. That includes a 403, since the permission may be granted."""
    return status in (403, 429) or status >= 500
