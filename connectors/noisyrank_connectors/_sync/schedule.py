"""Runs a follower until it is stopped, through outages of either server."""

import threading
import time
from collections.abc import Callable

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._opensearch import OpenSearchError
from noisyrank_connectors._store import record_follower, translated_errors
from noisyrank_connectors._sync.follower import Follower

_POLL_SECONDS, _RETRY_SECONDS = 1, 2
_MEAN_SECONDS, _ERASE_SECONDS, _REPORT_SECONDS = 60, 600, 60
_LEAST_CHANGE_OF_MEAN = 0.002
"""A new mean can reorder a query between a user's pages, so a smaller change is not worth it."""


class _Every:
    """Is due at once, and then after each period."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._next = seconds, 0.0

    def is_due(self) -> bool:
        if due := time.monotonic() >= self._next:
            self._next = time.monotonic() + self._seconds
        return due


def follow(
    follower: Follower,
    erase: Callable[[], None] | None,
    say: Callable[[str], None],
    stop: threading.Event,
) -> None:
    """`erase` runs on a thread of its own, since a large collection takes it minutes."""
    from opensearchpy import AuthenticationException, AuthorizationException, TransportError

    collection, loaded, changed, failure = follower.collection, 0, True, ""
    mean, erasure, report = map(_Every, (_MEAN_SECONDS, _ERASE_SECONDS, _REPORT_SECONDS))
    erasing = threading.Thread()
    while not stop.is_set():
        began = time.time()
        try:
            progress = follower.poll()
            loaded, changed = loaded + progress.loaded, changed or progress.loaded > 0
            if progress.has_backlog:
                continue
            if progress.unavailable_shards:
                raise OpenSearchError(f"{progress.unavailable_shards} shards have no primary")
            with translated_errors():
                record_follower(collection._client, collection.name, began)
            if changed and mean.is_due():
                collection._renew_mean(_LEAST_CHANGE_OF_MEAN)
                changed = False
        except (StoreError, OpenSearchError, TransportError) as error:
            if isinstance(error, AuthenticationException | AuthorizationException):
                raise
            cause = _without_detail(error)
            if cause != failure:
                say(f"Waiting, and trying again every {_RETRY_SECONDS} s: {cause}")
            failure = cause
            stop.wait(_RETRY_SECONDS)
            continue
        if report.is_due() or failure:
            lag = time.time() - began
            say(
                f"Level with {follower.index}, with a lag of {lag:.1f} s. Loaded {loaded:,} so far."
            )
        if erase and not erasing.is_alive() and erasure.is_due():
            erasing, changed = threading.Thread(target=erase, daemon=True), True
            erasing.start()
        failure = ""
        stop.wait(began + _POLL_SECONDS - time.time())


def _without_detail(error: Exception) -> str:
    from opensearchpy import TransportError

    if not isinstance(error, TransportError):
        return str(error)
    answered = isinstance(error.status_code, int)
    return (
        f"OpenSearch said {error.status_code}, {error.error}"
        if answered
        else "OpenSearch did not answer"
    )
