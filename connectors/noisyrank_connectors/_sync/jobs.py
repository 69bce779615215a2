"""Long tasks, as generators that stop after each step, so that a follower can poll in between."""

from collections.abc import Generator
from typing import TypeVar

_T = TypeVar("_T")
Job = Generator[int, None, _T]
"""It yields how many documents each step has looked at."""


class NeedsLoad(Exception):
    """The live generation cannot be brought level in place. The message says why."""


def finish(job: Job[_T]) -> _T:
    while True:
        try:
            next(job)
        except StopIteration as end:
            result: _T = end.value
            return result


def many(size: int) -> float:
    """More changes than this to a collection take a new load, which can be rolled back."""
    return min(max(0.05 * size, 10), size / 2)
