"""Reading much of an index in little memory and time."""

import contextlib
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import msgspec

_T = TypeVar("_T")
_PILE, _MOST_PILES = 4000, 220


def prefetched(items: Iterator[_T]) -> Iterator[_T]:
    """The same items, each fetched while the one before is worked on."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def grouped_on_disk(
    batches: Iterable[list[msgspec.Raw]], key: Callable[[msgspec.Raw], str], expected: int
) -> Iterator[bytes]:
    """JSON arrays of the items, by way of temporary files. Those with one key are in one array."""
    count = min(expected // _PILE + 1, _MOST_PILES)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(count)]
        for batch in batches:
            dealt: list[list[msgspec.Raw]] = [[] for _ in files]
            for item in batch:
                dealt[zlib.crc32(key(item).encode()) % count].append(item)
            for file, items in zip(files, dealt, strict=True):
                file.write(b",".join([b"", *items]))
        for file in files:
            file.seek(1)  # Past the first comma.
            yield b"[%b]" % file.read()
