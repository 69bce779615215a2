"""Spreads work over the machine's cores."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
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
        self._pool: Executor | None = None

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)  # type: ignore[call-arg]

    def map(
        self, work: Callable[[_T], _R], items: Sequence[_T], progress: Progress
    ) -> Iterator[_R]:
        """In order. The work begins at once, and not when the results are asked for."""
        if len(items) <= _FEW:
            return _counted(map(work, items), progress)
        import loky  # Its workers are safe beside threads, and do not run the user's script again.

        self._pool = self._pool or loky.ProcessPoolExecutor(loky.cpu_count())
        return _counted(self._pool.map(work, items, chunksize=4), progress)


def on_all_cores(work: Callable[[_T], _R], items: Sequence[_T], progress: Progress) -> Iterator[_R]:
    with Cores() as cores:
        yield from cores.map(work, items, progress)


def _counted(results: Iterator[_R], progress: Progress) -> Iterator[_R]:
    for done, result in enumerate(results, 1):
        progress(done)
        yield result
