"""The file that bad rows go to, when they are not to stop a load."""

import contextlib
import csv
from collections.abc import Callable, Iterator
from pathlib import Path

from noisyrank_connectors._base import create
from noisyrank_connectors._tables import Chunk, Table, guarded, to_text

Reject = Callable[[Chunk], None]


@contextlib.contextmanager
def rejects_file(path: Path | None, table: Table) -> Iterator[Reject]:
    """Write bad rows whole, with their place and cause. With no path, raise at the first."""
    if path is None:
        yield Chunk.check
        return
    with contextlib.ExitStack() as stack:
        file, used = stack.enter_context(create(path, private=True)), False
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
