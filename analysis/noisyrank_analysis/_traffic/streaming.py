"""Reading much of an index in little memory and time."""

import contextlib
import gc
import marshal
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import msgspec

_T = TypeVar("_T")
_PILE, _MOST_PILES = 4000, 220


@contextlib.contextmanager
def gc_paused() -> Iterator[None]:
    """Pause the garbage collector. Records hold no cycles, and searching for them is slow."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def prefetched(items: Iterator[_T]) -> Iterator[_T]:
    """The same items, each fetched while the one before is worked on."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def grouped_on_disk(
    batches: Iterable[list[_T]], kind: type[_T], key: Callable[[_T], str], expected: int
) -> Iterator[list[_T]]:
    """The items again, by way of temporary files, so that those with one key come together."""
    count = min(expected // _PILE + 1, _MOST_PILES)
    encoder, decoder = msgspec.msgpack.Encoder(), msgspec.msgpack.Decoder(list[kind])  # type: ignore[valid-type]
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(count)]
        written = 0
        for batch in batches:
            written += 1
            dealt: list[list[_T]] = [[] for _ in files]
            for item in batch:
                dealt[zlib.crc32(key(item).encode()) % count].append(item)
            for file, items in zip(files, dealt, strict=True):
                marshal.dump(encoder.encode(items), file)  # Only to frame the bytes.
        for file in files:
            file.seek(0)
            yield [item for _ in range(written) for item in decoder.decode(marshal.load(file))]
