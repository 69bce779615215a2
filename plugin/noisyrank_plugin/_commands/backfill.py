"""`noisyrank backfill`."""

import contextlib
import time
from dataclasses import replace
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
    print_warnings,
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
        bool, typer.Option("--force", help="Switch on a load that looks like a mistake.")
    ] = False,
    shards: Annotated[
        int | None, typer.Option(help="Keys to spread over.  [default: 1, or 8 in a cluster]")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Load group probabilities into a new generation, and switch it on.

    It reads the collection's configured sources. Without any, the columns are id, and one
    ATTRIBUTE:GROUP probability for each group.
    """
    from noisyrank_connectors._backfill import Load, check_table, rejects_file

    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        given = stack.enter_context(source.input(store)).fitted()
        if not dry_run:
            destination = store.destination(reads_index=bool(given.index))
            is_whole = given.is_export or force
            answers = stack.enter_context(
                destination.index_answers(has_own=given.has_answers, is_whole=is_whole)
            )
            writer = stack.enter_context(destination.writer())
            stamp = writer.answers.now() if given.index else 0
        table = stack.enter_context(given.open())
        stack.callback(lambda: print_notes(table.remarks()))
        reader = given.columns.reader(table)
        reject = stack.enter_context(rejects_file(rejects, table))
        progress = stack.enter_context(progress_bar("rows"))
        if dry_run:
            summary = check_table(table, reader, reject, progress)
        else:
            load = Load(writer, reader, reject, progress, shards, resume, force, given.index)
            load = replace(load, answers=answers, mapped=destination.mapped, stamp=stamp)
            summary = load.run(table)
    print_warnings(summary.warnings)
    if as_json:
        print_json(vars(summary) | {"columns": reader.schema.columns})
    else:
        _summarise(summary, store.collection, rejects, time.monotonic() - began)
        print(plain(f"Groups: {', '.join(reader.schema.columns)}."))
        print_origins(summary)


def print_origins(summary: "Summary") -> None:
    for attribute, counts in summary.origins.items():
        each = (f"{count:,} {origin.replace('_', ' ')}" for origin, count in counts.items())
        print(plain(f"{attribute}: {', '.join(each)}."))
    for attribute, shares in summary.populations.items():
        if shares is None:
            print(plain(f"{attribute}: too few are inferred to estimate their population."))
        else:
            each = (f"{share:.1%} {group}" for group, share in shares.items())
            print(plain(f"{attribute}: those inferred are estimated to be {', '.join(each)}."))


def _summarise(summary: "Summary", name: str, rejects: Path | None, seconds: float) -> None:
    what = f"{counted(summary.documents, 'document')} into {name}"
    if summary.generation is None:
        print(f"Would load {what}. Redis was not contacted.")
    else:
        print(f"Loaded {what}, as generation {summary.generation}, in {seconds:.1f} s.")
    counts = {
        "have no probabilities": summary.blank,
        "were there already": summary.repeated,
        "were left out, since their people have been erased": summary.erased,
        f"were rejected, and are in {plain(rejects)}": summary.rejected,
    }
    for meaning, count in counts.items():
        if count:
            print(f"{count:,} of {summary.rows:,} rows {meaning}.")
