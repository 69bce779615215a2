"""Threads that do the stage's work, so that a caller can stop waiting for it."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")


class Pool:
    """A thread pool that counts its unfinished work, and starts afresh after a fork."""

    _executor: ThreadPoolExecutor

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._reset()

    @property
    def pending(self) -> int:
        if self._pid != os.getpid():
            self._reset()
        return self._pending

    def submit(self, work: Callable[[], _T]) -> Future[_T]:
        future = self._executor.submit(work)
        self._count(1)
        future.add_done_callback(lambda _: self._count(-1))
        return future

    def close(self) -> None:
        """Let the threads go. Like a closed client, the pool can still be used."""
        executor, self._executor = self._executor, self._new_executor()
        executor.shutdown(wait=False)

    def _count(self, change: int) -> None:
        with self._lock:
            self._pending += change

    def _reset(self) -> None:
        self._executor, self._lock = self._new_executor(), threading.Lock()
        self._pending, self._pid = 0, os.getpid()

    def _new_executor(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self._threads, thread_name_prefix="noisyrank")
