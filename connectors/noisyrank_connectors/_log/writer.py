"""Writes the log from a thread of its own, in batches, through a bounded buffer."""

import itertools
import logging
import multiprocessing
import multiprocessing.util
import os
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from noisyrank_connectors._config import LogSettings
from noisyrank_connectors._log import records
from noisyrank_connectors._log.bulk import BulkSender, Entry, Result, Transport
from noisyrank_connectors._log.screening import Erased, Screen
from noisyrank_connectors._wire import encode

logger = logging.getLogger("noisyrank")

EVENTS = "*"
"""Stands for the experiment of a lost event, which is not known."""
_BATCH, _MAX_BATCH_BYTES = 500, 2**22
_MAX_RECORD_BYTES, _MAX_BUFFER_BYTES = 2**18, 2**26
_FLUSH_SECONDS, _CLOSE_SECONDS, _WARNING_SECONDS = 1, 4, 30


class Log:
    _thread: threading.Thread | None

    def __init__(
        self,
        settings: LogSettings,
        transport: Transport,
        on_loss: Callable[[int], None] | None = None,
        on_close: Callable[[], None] = lambda: None,
        erased: Erased | None = None,
    ) -> None:
        self._settings = settings
        self._on_loss, self._on_close = on_loss, on_close
        self._sender = BulkSender(settings, transport)
        self._screen = Screen(erased)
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
            self._closing.clear()
        self._screen.close()
        self._on_close()

    def dry_run(self) -> str | None:
        """Why the log could not be written, if it could not."""
        return self._sender.dry_run()

    def _reset(self) -> None:
        self._pid = os.getpid()
        self._writer = uuid.uuid4().hex
        self._lock = threading.Lock()
        self._waiting = deque[Entry]()
        self._bytes = 0
        self._lost, self._reported = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        self._wake, self._closing = threading.Event(), threading.Event()
        self._wake.set()  # The first record is written at once, as it may be the only one.
        self._tried = threading.Condition()
        self._is_failing = False
        self._thread = None
        self._next_warning = 0.0

    def _add(self, index: str, record: dict[str, Any], experiment: str) -> bool:
        if self._pid != os.getpid():  # After a fork, what is buffered is the parent's to write.
            self._reset()
        entry = Entry(index, uuid.uuid4().hex, encode(record), experiment, is_new=True)
        with self._lock:
            if self._thread is None:
                self._start()
            room = len(self._waiting) < self._settings.buffer and self._bytes < _MAX_BUFFER_BYTES
            if kept := room and _size(entry) <= _MAX_RECORD_BYTES:
                self._waiting.append(entry)
                self._bytes += _size(entry)
        if not kept:
            self._count_loss([entry])
        elif len(self._waiting) == _BATCH:
            self._wake.set()
        if multiprocessing.current_process().daemon:
            self._wait_until_written()
        return kept

    def _start(self) -> None:
        """Unlike `atexit`, a finalizer also runs as a process of `multiprocessing` ends."""
        at_exit = multiprocessing.util.Finalize(None, self.close, exitpriority=0)
        self._thread = threading.Thread(
            target=self._run, args=[at_exit], name="noisyrank-log", daemon=True
        )
        self._thread.start()

    def _wait_until_written(self) -> None:
        """A pool ends its workers without warning, so they can keep nothing in a buffer."""
        self._wake.set()
        with self._tried:
            self._tried.wait_for(lambda: not self._waiting or self._is_failing, _FLUSH_SECONDS)

    def _run(self, at_exit: multiprocessing.util.Finalize) -> None:
        """End when all is written, so that a client that is never closed can be collected."""
        while not self._closing.is_set():
            self._wake.wait(_FLUSH_SECONDS)
            self._wake.clear()
            self._write_until(time.monotonic() + _FLUSH_SECONDS, rest=_BATCH)
            self._write_losses()
            with self._tried:
                self._tried.notify_all()
            with self._lock:
                if not self._waiting and self._lost == self._reported:
                    self._end(at_exit)
                    return
        self._write_until(time.monotonic() + _CLOSE_SECONDS, rest=1)
        self._count_loss(self._take(len(self._waiting)))
        self._write_losses()
        if unreported := (self._lost - self._reported).total():
            logger.error("%d log records were lost, and no report will know of them", unreported)
        with self._lock:
            self._end(at_exit)

    def _end(self, at_exit: multiprocessing.util.Finalize) -> None:
        self._thread = None
        at_exit.cancel()

    def _write_until(self, deadline: float, *, rest: int) -> None:
        """Write batches until one fails, or fewer than `rest` records are left."""
        while batch := self._next_batch():
            try:
                is_going_well = self._write(batch)
            except Exception as error:  # A record that we cannot handle must not stop the others.
                self._warn(type(error).__name__)
                self._count_loss(self._take(len(batch)))
                return
            self._is_failing = not is_going_well
            is_enough = len(self._waiting) < rest and self._bytes < _MAX_BATCH_BYTES
            if not is_going_well or is_enough:
                return
            if time.monotonic() > deadline:
                self._wake.set()
                return

    def _next_batch(self) -> list[Entry]:
        with self._lock:
            first = list(itertools.islice(self._waiting, _BATCH))
        totals = itertools.accumulate(map(_size, first))
        return [e for e, total in zip(first, totals, strict=True) if total <= _MAX_BATCH_BYTES]

    def _write(self, batch: list[Entry]) -> bool:
        """Return False if we should back off. Records that may succeed later stay in the buffer."""
        screened = self._screen.before(batch, can_wait=not self._closing.is_set())
        if screened is None:
            self._warn("Redis cannot say who has been erased")
            return False
        results = list(zip(screened, self._send(screened), strict=True))
        written = [
            replace(entry, index=result.index, version=result.version, is_new=False)
            for entry, result in results
            if result.version
        ]
        failed = [(entry, result.status) for entry, result in results if result.status >= 300]
        again = [entry for entry, status in failed if _is_transient(status)]
        corrections = self._screen.after(written)
        self._take(len(batch))
        self._count_loss([entry for entry, status in failed if not _is_transient(status)])
        with self._lock:
            self._waiting.extendleft(corrections)
            self._waiting.extend(again)
            self._bytes += sum(map(_size, [*corrections, *again]))
        if corrections:
            self._wake.set()
        return not again

    def _send(self, entries: list[Entry]) -> list[Result]:
        """A conflict means that an earlier try got through, or that an erasure is at the record."""
        sent = self._sender.send(entries) if entries else []
        pairs = zip(entries, sent, strict=True)
        results = [
            Result(200)
            if result.status == 409 or (entry.version and result.status == 404)
            else result
            for entry, result in pairs
        ]
        if self._sender.cause and any(result.status >= 300 for result in results):
            self._warn(self._sender.cause)
        return results

    def _take(self, count: int) -> list[Entry]:
        with self._lock:
            taken = [self._waiting.popleft() for _ in range(count)]
            self._bytes -= sum(map(_size, taken))
        return taken

    def _count_loss(self, entries: list[Entry]) -> None:
        hour = records.now()[:13] + ":00:00Z"
        with self._lock:
            self._lost.update((entry.experiment, hour) for entry in entries)
        if self._on_loss and entries:
            self._on_loss(len(entries))

    def _write_losses(self) -> None:
        """Write hourly totals of lost records to their own index, since the log's may be down."""
        with self._lock:
            totals = {key: n for key, n in self._lost.items() if n != self._reported[key]}
        if not totals:
            return
        entries = [
            Entry(
                self._settings.losses_index,
                f"{self._writer} {hour} {experiment}",
                encode({"version": 1, "timestamp": hour, "experiment": experiment, "lost": total}),
            )
            for (experiment, hour), total in totals.items()
        ]
        for key, result in zip(totals, self._send(entries), strict=True):
            if result.status < 300:
                self._reported[key] = totals[key]

    def _warn(self, cause: str) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _WARNING_SECONDS
            logger.warning("The experiment log is not being written: %s", cause)


def _size(entry: Entry) -> int:
    return len(entry.source or b"")


def _is_transient(status: int) -> bool:
    """Whether a retry can succeed. That includes a 403, since the permission may be granted."""
    return status in (403, 429) or status >= 500
