"""The file that bad rows go to, when they are not to stop a load."""

import contextlib
import csv
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from noisyrank import InputError
from noisyrank_connectors._tables.cells import guarded, to_text
from noisyrank_connectors._tables.table import Chunk, Table

Reject = Callable[[Chunk], None]


def create_private(path: Path) -> IO[str]:
    """A new text file that only its owner can read. An existing file is never overwritten."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}") from None
    return os.fdopen(descriptor, "w", encoding="utf-8", errors="replace", newline="")


@contextlib.contextmanager
def rejects_file(path: Path | None, table: Table) -> Iterator[Reject]:
    """Write bad rows whole, with their place and cause. With no path, raise at the first."""
    if path is None:
        yield Chunk.check
        return
    with contextlib.ExitStack() as stack:
        file, used = stack.enter_context(create_private(path)), False
        writer = csv.writer(file)
        writer.writerow([*map(guarded, table.header), f"rejected {table.unit}", "rejected because"])

        def reject(chunk: Chunk) -> None:
            nonlocal used
            for row, problem in sorted(chunk.problems.items()):
                cells = [guarded(to_text(column[row])) for column in chunk.columns]
                writer.writerow([*cells, chunk.lines[row], guarded(problem)])
                used = True

        stack.callback(lambda: None if used else path.unlink())
        yield reject
