"""`noisyrank backfill`."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.sources import SourceFlags
from noisyrank_plugin._commands.terminal import (
    counted,
    plain,
    print_json,
    print_notes,
    progress_bar,
)

if TYPE_CHECKING:
    from noisyrank_connectors._backfill import Summary


@opt.flatten_flags
def backfill(
    source: SourceFlags,
    store: opt.StoreFlags,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check every row only.")] = False,
    rejects: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write bad rows here, and carry on.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a killed load.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Allow a much smaller load, or fewer groups.")
    ] = False,
    shards: Annotated[
        int | None, typer.Option(help="Keys to spread over.  [default: 1, or 8 in a cluster]")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Load group probabilities into a new generation, and switch it on.

    By default the columns are id, and one ATTRIBUTE:GROUP probability for each group.
    """
    from noisyrank_connectors._backfill import check_table, load_table, rejects_file

    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        opener, columns = stack.enter_context(source.source())
        table = stack.enter_context(opener())
        stack.callback(lambda: print_notes(table.remarks()))
        reader = columns.reader(table)
        reject = stack.enter_context(rejects_file(rejects, table))
        progress = stack.enter_context(progress_bar("rows"))
        if dry_run:
            summary = check_table(table, reader, reject, progress)
        else:
            target = stack.enter_context(store.open(source.config))
            summary = load_table(
                target, table, reader, reject, progress, shards=shards, resume=resume, force=force
            )
    if as_json:
        print_json(vars(summary) | {"columns": reader.schema.columns})
    else:
        _summarise(summary, store.collection, rejects, time.monotonic() - began)
        print(plain(f"Groups: {', '.join(reader.schema.columns)}."))


def _summarise(summary: "Summary", name: str, rejects: Path | None, seconds: float) -> None:
    what = f"{counted(summary.documents, 'document')} into {name}"
    if summary.generation is None:
        print(f"Would load {what}. Redis was not contacted.")
    else:
        print(f"Loaded {what}, as generation {summary.generation}, in {seconds:.1f} s.")
    counts = {
        "have no probabilities": summary.blank,
        "were there already": summary.repeated,
        f"were rejected, and are in {plain(rejects)}": summary.rejected,
    }
    for meaning, count in counts.items():
        if count:
            print(f"{count:,} of {summary.rows:,} rows {meaning}.")
