"""Opens a file as a table. Its content says what it is, not its name."""

import contextlib
import gzip
import hashlib
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, cast

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import id_problems
from noisyrank_connectors._tables.delimited import delimited_table
from noisyrank_connectors._tables.encoding import checked_text
from noisyrank_connectors._tables.frames import Frame, frame_table
from noisyrank_connectors._tables.options import ReadOptions
from noisyrank_connectors._tables.parquet import parquet_table
from noisyrank_connectors._tables.records import json_lines_table
from noisyrank_connectors._tables.table import Table, normalized_name
from noisyrank_connectors._tables.workbook import workbook_table


@contextlib.contextmanager
def open_table(
    path: str | Path | Frame,
    expected: Iterable[str],
    options: ReadOptions | None = None,
    *,
    name: str = "",
) -> Iterator[Table]:
    """Open a file, or `-` for standard input. The header should name one of `expected`."""
    if not isinstance(path, str | Path):
        table = frame_table(path)
        table.options = options or ReadOptions()
        yield table
        return
    with contextlib.ExitStack() as stack:
        path, own_name = stack.enter_context(spooled(path))
        name = name or own_name
        try:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            stream.seek(0)  # A pipe's copy shares its place with every other reader of it.
            fingerprint = hashlib.file_digest(cast(Any, stream), "sha256").hexdigest()[:16]
            stream.seek(0)
            if stream.read(2) == b"\x1f\x8b":
                stream.seek(0)
                stream = cast(
                    IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
                )
            table = _recognise(
                stream, name, set(map(normalized_name, expected)), options or ReadOptions(), stack
            )
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{name} is a gzip file that is cut short or damaged") from None
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror or error}") from None
        table.fingerprint = f"{fingerprint}:{zlib.crc32(repr(options).encode()):08x}"
        table.options = options or ReadOptions()
        yield table


@contextlib.contextmanager
def spooled(path: str | Path) -> Iterator[tuple[Path, str]]:
    """A file that can be read more than once, and its name. A pipe is copied to a private one."""
    standard, given = str(path) == "-", Path(path)
    if not (standard or given.is_fifo()):
        yield given, str(path)
        return
    # The copy has no name on disk, so even a killed process leaves no probabilities behind.
    with tempfile.TemporaryFile() as copy:
        with contextlib.nullcontext(sys.stdin.buffer) if standard else given.open("rb") as source:
            shutil.copyfileobj(source, copy)
        copy.flush()
        yield Path(f"/dev/fd/{copy.fileno()}"), "standard input" if standard else str(path)


def _recognise(
    stream: IO[bytes],
    name: str,
    expected: set[str],
    options: ReadOptions,
    stack: contextlib.ExitStack,
) -> Table:
    stream.seek(0)
    magic = stream.read(4)
    stream.seek(0)
    if magic == b"PAR1":
        return parquet_table(stream, name)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return workbook_table(stream, name, expected, options)
    text = stack.enter_context(checked_text(stream, name, options.encoding))
    start = "".join(text.read(4096).split())
    text.seek(0)
    if start.startswith("[{"):
        raise InputError(f"{name} is one JSON array: write one object on each line (jq -c '.[]')")
    if start.startswith("{"):
        return json_lines_table(text, name)
    return delimited_table(text, name, expected, options)


def read_columns(
    path: str | Path, texts: list[str], numbers: list[str], options: ReadOptions | None = None
) -> tuple[dict[str, list[str]], dict[str, Floats]]:
    """Whole columns of a table that fits in memory. A blank number is NaN."""
    with open_table(path, texts + numbers, options) as table:
        whole = table.whole(sys.maxsize)
    found = {name: whole.texts(name) for name in texts}, {n: whole.numbers(n) for n in numbers}
    whole.check()
    return found


def read_ids(path: str | Path, column: str, options: ReadOptions | None = None) -> list[str]:
    ids: list[str] = []
    with open_table(path, [column], options) as table:
        table.position(column)
        for chunk in table:
            names = chunk.ids(column)
            chunk.problems = id_problems(names) | chunk.problems
            chunk.check()
            ids += names
    return ids
