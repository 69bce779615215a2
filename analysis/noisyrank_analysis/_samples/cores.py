"""Spreads work over the machine's cores."""

import contextlib
import multiprocessing
import os
import sys
import types
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")
Progress = Callable[[int], None]
_FEW = 16
"""So few items are not worth starting processes for."""


def silently(done: int) -> None:
    """Shows no progress."""


class Cores(contextlib.AbstractContextManager["Cores"]):
    """The processes start at the first use, and serve every later one."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(
        self, work: Callable[[_T], _R], items: Sequence[_T], progress: Progress
    ) -> Iterator[_R]:
        """In order. The work begins at once, and not when the results are asked for."""
        if len(items) <= _FEW:
            return _counted(map(work, items), progress)
        self._pool = self._pool or _new_pool()
        with _as_plain_workers():
            return _counted(self._pool.map(work, items, chunksize=4), progress)


def on_all_cores(work: Callable[[_T], _R], items: Sequence[_T], progress: Progress) -> Iterator[_R]:
    with Cores() as cores:
        yield from cores.map(work, items, progress)


def _new_pool() -> ProcessPoolExecutor:
    """A fork need not import everything again, but is safe only where no other thread runs."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    is_alone = len(list(Path("/proc/self/task").glob("*"))) == 1
    return ProcessPoolExecutor(count, multiprocessing.get_context("fork" if is_alone else "spawn"))


def _counted(results: Iterator[_R], progress: Progress) -> Iterator[_R]:
    for done, result in enumerate(results, 1):
        progress(done)
        yield result


@contextlib.contextmanager
def _as_plain_workers() -> Iterator[None]:
    """A new process would run the user's script again, though ours needs none of it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
