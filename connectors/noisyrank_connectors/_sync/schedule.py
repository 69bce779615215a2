"""Runs a follower until it is stopped, through outages of either server.

Between two polls it does a little of each chore: erasing, checking every document, and looking
again at those that it watches. All of that is on one thread, so none can write an old version over
a new.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from noisyrank_connectors._base import OpenSearchError, StoreError, StoreUnavailable
from noisyrank_connectors._store import LEASE_SECONDS, LeaseHeld, LoadRefused
from noisyrank_connectors._sync.erasure import Erasure, ErasureRefused
from noisyrank_connectors._sync.follower import Follower
from noisyrank_connectors._sync.jobs import Job
from noisyrank_connectors._sync.visibility import PartlyHidden

_POLL_SECONDS, _RETRY_SECONDS = 1, 2
_CHORE_SECONDS = 0.3
"""What each chore gets after a poll, even under a backlog."""
_MEAN_SECONDS, _REPORT_SECONDS, _ERASE_SECONDS, _REVISIT_SECONDS = 60, 60, 600, 60
_LEAST_RETRY_SECONDS = 30
_CHECKED_PER_SECOND = 4000
_LONGEST_CHECK = _LONGEST_PAUSE = 6 * 3600
_TIMERS = "mean", "report", "repairing", "checking", "erasing", "counting", "revisiting"
_LEAST_CHANGE_OF_MEAN = 0.002
"""A new mean can reorder a query between a user's pages, so a smaller change is not worth it."""


class _Timer:
    """Is due at once, and then when it has been told to be."""

    def __init__(self) -> None:
        self._next = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def wait(self, seconds: float) -> None:
        self._next = time.monotonic() + seconds


@dataclass
class _Chore:
    name: str
    job: Job[object]
    rate: float | None = None
    """At most this many documents a second."""

    def __post_init__(self) -> None:
        self.began = time.monotonic()
        self.documents = 0

    def work(self) -> bool:
        """Return whether it is done."""
        deadline = time.monotonic() + _CHORE_SECONDS
        while time.monotonic() < deadline and not self._is_ahead():
            if (step := next(self.job, None)) is None:
                return True
            self.documents += step
        return False

    def _is_ahead(self) -> bool:
        return bool(self.rate and self.documents > self.rate * (time.monotonic() - self.began))


class Schedule:
    def __init__(
        self,
        follower: Follower,
        say: Callable[[str], None],
        *,
        erase: bool,
        check: bool = True,
        force: bool = False,
    ) -> None:
        self._follower, self._say = follower, say
        self._documents = follower.writer.documents
        self._erases, self._checks, self._force = erase, check, force
        self._chores: dict[str, _Chore] = {}
        self._timers = {name: _Timer() for name in _TIMERS}
        self._loaded = 0
        self._has_changed = True
        self._failure = ""
        self._sizes_when_erased: tuple[int, int] | None = None

    def run(self, stop: threading.Event) -> None:
        """An error ends it only if waiting cannot help."""
        from opensearchpy import AuthenticationException, AuthorizationException, TransportError

        patience = time.monotonic() + LEASE_SECONDS + 1
        try:
            while not stop.is_set():
                try:
                    stop.wait(self.turn())
                except (AuthenticationException, AuthorizationException, LoadRefused):
                    raise
                except (StoreError, OpenSearchError, TransportError) as error:
                    # A follower that was killed leaves its lease for a moment, which is no news.
                    if not isinstance(error, LeaseHeld) or time.monotonic() > patience:
                        self._say_failure(_without_detail(error))
                    stop.wait(_RETRY_SECONDS)
        finally:
            self._drop_chores()

    def turn(self) -> float:
        """Poll, and work on the chores. Return how many seconds to rest."""
        began = time.time()
        progress = self._follower.poll()
        self._loaded += progress.loaded
        self._has_changed |= progress.loaded > 0
        if progress.unavailable:
            raise OpenSearchError(progress.unavailable)
        if progress.load:
            self._drop_chores()
            self._timers["checking"].wait(_pause_between_checks(progress.load.documents))
        if not progress.has_backlog:
            self._note_level(began)
        self._start_chores()
        for chore in list(self._chores.values()):
            self._work_on(chore)
        if self._has_changed and self._timers["mean"].is_due():
            self._documents.renew_mean(_LEAST_CHANGE_OF_MEAN)
            self._timers["mean"].wait(_MEAN_SECONDS)
            self._has_changed = False
        return 0 if progress.has_backlog else began + _POLL_SECONDS - time.time()

    def _note_level(self, began: float) -> None:
        self._follower.writer.record_level(began)
        if self._timers["report"].is_due() or self._failure:
            name, lag = self._follower.source.index.name, time.time() - began
            self._say(
                f"Level with {name}, with a lag of {lag:.1f} s. Loaded {self._loaded:,} so far."
            )
            self._timers["report"].wait(_REPORT_SECONDS)
        self._failure = ""

    def _say_failure(self, cause: str) -> None:
        if cause != self._failure:
            self._say(f"Waiting, and trying again every {_RETRY_SECONDS} s: {cause}")
        self._failure = cause

    def _start_chores(self) -> None:
        running, timers = self._chores, self._timers
        if (
            self._follower.needs_repair
            and timers["repairing"].is_due()
            and "repairing" not in running
        ):
            running["repairing"] = _Chore("repairing", self._check())
        if self._checks and timers["checking"].is_due() and "checking" not in running:
            rate = max(_CHECKED_PER_SECOND, self._size() / _LONGEST_CHECK)
            running["checking"] = _Chore("checking", self._check(), rate)
        if self._erases and "erasing" not in running and self._is_erasing_due():
            running["erasing"] = _Chore("erasing", self._erase())
        if timers["revisiting"].is_due() and "revisiting" not in running:
            running["revisiting"] = _Chore("revisiting", self._revisit())

    def _is_erasing_due(self) -> bool:
        """Every ten minutes, and sooner if the index has fewer documents than the store."""
        if self._timers["erasing"].is_due():
            return True
        if not self._timers["counting"].is_due():
            return False
        self._timers["counting"].wait(_RETRY_SECONDS)
        sizes = self._follower.source.index.count(), self._size()
        # The documents' count says nothing of how many people they have.
        may_lack = sizes[0] < sizes[1] or bool(self._follower.source.columns.person_field)
        is_due = may_lack and sizes != self._sizes_when_erased
        self._sizes_when_erased = sizes
        return is_due

    def _work_on(self, chore: _Chore) -> None:
        from opensearchpy import ConnectionError, TransportError

        try:
            if not chore.work():
                return
        except (StoreUnavailable, ConnectionError):  # The next poll reports an outage.
            self._timers[chore.name].wait(_RETRY_SECONDS)
        except (StoreError, OpenSearchError, TransportError, ErasureRefused, PartlyHidden) as error:
            cause = _without_detail(error)
            self._say(f"{chore.name.capitalize()} failed, and will be tried again: {cause}")
            self._timers[chore.name].wait(_seconds_before_retry(chore))
        del self._chores[chore.name]

    def _check(self) -> Job[None]:
        result = yield from self._follower.check()
        self._timers["checking"].wait(_pause_between_checks(self._size()))
        if result and (mended := result.missing + result.different):
            self._say(
                f"Checked {result.documents:,} documents, and mended {mended:,} that differed."
            )
            self._has_changed = True

    def _erase(self) -> Job[None]:
        began, source = time.monotonic(), self._follower.source
        erasure = Erasure.of(source, self._documents)
        if erased := (yield from erasure.run(force=self._force)):
            self._say(f"Erased {erased:,} of the documents, which the index no longer has.")
            self._has_changed = True
        self._timers["erasing"].wait(_ERASE_SECONDS)
        self._timers["counting"].wait(10 * (time.monotonic() - began))

    def _revisit(self) -> Job[None]:
        began = time.monotonic()
        self._follower.bad_documents.forget()
        yield from self._follower.revisit()
        took = time.monotonic() - began
        self._timers["revisiting"].wait(min(max(_REVISIT_SECONDS, 10 * took), _ERASE_SECONDS))

    def _size(self) -> int:
        return self._documents.count(self._documents.require_live()) or 0

    def _drop_chores(self) -> None:
        while self._chores:
            self._chores.popitem()[1].job.close()


def _pause_between_checks(size: int) -> float:
    """Twenty times as long as a check takes, between a minute and six hours."""
    return min(max(20 * size / _CHECKED_PER_SECOND, 60), _LONGEST_PAUSE)


def _seconds_before_retry(chore: _Chore) -> float:
    return min(max(10 * (time.monotonic() - chore.began), _LEAST_RETRY_SECONDS), _ERASE_SECONDS)


def _without_detail(error: Exception) -> str:
    from opensearchpy import TransportError

    if not isinstance(error, TransportError):
        return str(error)
    if isinstance(error.status_code, int):
        return f"OpenSearch said {error.status_code}, {error.error}"
    return "OpenSearch did not answer"
