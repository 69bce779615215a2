"""A list that waits on disk, so that memory does not grow with a collection."""

import itertools
import json
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

_T = TypeVar("_T")
BATCH = 2000


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.size = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, items: Iterable[object]) -> None:
        if listed := list(items):
            print(json.dumps(listed), file=self._file)
            self.size += len(listed)

    def batches(self) -> Iterator[list[Any]]:
        self._file.seek(0)
        return batches(item for line in self._file for item in json.loads(line))


def batches(items: Iterable[_T]) -> Iterator[list[_T]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, BATCH)):
        yield batch
