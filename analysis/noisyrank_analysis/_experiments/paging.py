"""Reading much of an index in little memory and time."""

import contextlib
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import msgspec

_T = TypeVar("_T")
_PILE, _MOST_PILES = 5000, 200


def ahead(items: Iterator[_T]) -> Iterator[_T]:
    """The same items, each fetched while the one before is worked on."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def piles(
    batches: Iterable[list[_T]], kind: type[_T], key: Callable[[_T], str], expected: int
) -> Iterator[list[_T]]:
    """The items again, by way of temporary files, so that those with one key come together."""
    count = min(expected // _PILE + 1, _MOST_PILES)
    encoder, decoder = msgspec.json.Encoder(), msgspec.json.Decoder(kind)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(count)]
        for batch in batches:
            dealt: list[list[_T]] = [[] for _ in files]
            for item in batch:
                dealt[zlib.crc32(key(item).encode()) % count].append(item)
            for file, items in zip(files, dealt, strict=True):
                file.write(encoder.encode_lines(items))
        for file in files:
            file.seek(0)
            yield decoder.decode_lines(file.read())
