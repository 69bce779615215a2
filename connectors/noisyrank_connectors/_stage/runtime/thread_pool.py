"""Threads that do the stage's work, so that a caller can stop waiting for it."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")


class ThreadPool:
    """It still works after a fork, after it is closed, and after the main thread has returned."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._executor, self._pid = self._new_executor(), os.getpid()

    def submit(self, work: Callable[[], _T]) -> Future[_T]:
        if self._pid != os.getpid():
            self._executor, self._pid = self._new_executor(), os.getpid()
        try:
            return self._executor.submit(work)
        except RuntimeError:  # No executor takes work once the main thread has returned.
            done = Future[_T]()
            done.set_result(work())
            return done

    def close(self) -> None:
        """Let the threads go. A closed opensearch-py client can still search, so this can too."""
        executor, self._executor = self._executor, self._new_executor()
        executor.shutdown(wait=False)

    def _new_executor(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self._threads, thread_name_prefix="noisyrank")
