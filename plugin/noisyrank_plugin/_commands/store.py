"""`noisyrank store`."""

import contextlib
import io
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.sources import SourceFlags
from noisyrank_plugin._commands.terminal import counted, print_json, print_notes, print_table

store = typer.Typer(no_args_is_help=True, help="Look at and look after a collection in Redis.")


@store.command()
@opt.flatten_flags
def info(where: opt.StoreFlags, as_json: opt.Json = False) -> None:
    """List the generations."""
    with where.open() as collection:
        entries = [
            {
                "generation": entry.generation.number,
                "state": entry.state,
                "documents": entry.documents,
                "begun": entry.generation.begun,
                "committed": entry.generation.committed,
                "columns": entry.generation.schema.columns,
            }
            for entry in collection.info()
        ]
    if as_json:
        print_json(entries)
    elif entries:
        print_table(list(entries[0]), ([_cell(*item) for item in e.items()] for e in entries))
    else:
        print(f"{where.collection} has no generations.")


def _cell(key: str, value: object) -> object:
    if value is None:
        return "part is missing" if key == "documents" else ""
    return ", ".join(value) if isinstance(value, list) else value


@store.command()
@opt.flatten_flags
def get(
    document_id: Annotated[str, typer.Argument(metavar="ID")],
    where: opt.StoreFlags,
    as_json: opt.Json = False,
) -> None:
    """Show one document's probabilities."""
    with where.open() as collection:
        document = collection.get(document_id)
    if document is None:
        raise InputError(f"{where.collection} has no probabilities for {document_id!r}")
    if as_json:
        print_json(document)
    else:
        rows = ((name, *entry) for name, groups in document.items() for entry in groups.items())
        print_table(["attribute", "group", "probability"], rows)


@store.command()
@opt.flatten_flags
def upsert(source: SourceFlags, where: opt.StoreFlags) -> None:
    """Set the attributes that a table gives. If any row is bad, nothing changes."""
    from noisyrank_connectors._backfill import check_table

    with source.source() as (opener, columns), where.open(source.config) as collection:
        with opener() as table:
            summary = check_table(table, columns.reader(table))
            print_notes(table.remarks())
        with opener() as table:
            reader = columns.reader(table)
            for batch in reader.batches(table):
                collection._upsert(reader.schema, batch)
    print(f"Upserted {counted(summary.documents, 'document')} into {where.collection}.")


@store.command()
@opt.flatten_flags
def delete(
    where: opt.StoreFlags,
    reading: opt.ReadFlags,
    ids: Annotated[list[str] | None, typer.Argument(metavar="ID...")] = None,
    from_file: Annotated[str | None, typer.Option(metavar="FILE", help="A table of ids.")] = None,
    id_column: opt.IdColumn = "id",
) -> None:
    """Erase documents from every generation, and from any load under way."""
    from noisyrank_connectors._tables import read_ids

    if not ids and from_file is None:
        raise InputError("give the ids to erase, or --from-file")
    doomed = ids or []
    doomed += read_ids(from_file, id_column, reading.read_options()) if from_file else []
    with where.open() as collection:
        copies = collection.delete(doomed)
        if not collection.info():
            raise InputError(f"there is no collection {where.collection}, so nothing was erased")
    erased = counted(copies, "stored copy", "stored copies")
    print(f"Erased {erased} of {counted(len(set(doomed)), 'id')}.")


@store.command()
@opt.flatten_flags
def export(
    where: opt.StoreFlags,
    output: Annotated[Path | None, typer.Option(help="By default, standard output.")] = None,
    form: Annotated[
        Literal["jsonl", "csv"] | None,
        typer.Option("--format", help="By default csv for a .csv file, and otherwise jsonl."),
    ] = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Write out the live generation, in a form that backfill reads."""
    from noisyrank_connectors._backfill import write_csv, write_json_lines
    from noisyrank_connectors._base import whole_file

    as_csv = form == "csv" if form else bool(output and output.suffix.lower() == ".csv")
    if isinstance(sys.stdout, io.TextIOWrapper):  # It is a file, whatever the terminal reads.
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    target = (
        whole_file(output, overwrite=overwrite, private=True)
        if output
        else contextlib.nullcontext(sys.stdout)
    )
    with where.open() as collection, target as file:
        (write_csv if as_csv else write_json_lines)(collection, file)


@store.command()
@opt.flatten_flags
def rollback(
    where: opt.StoreFlags,
    to: Annotated[int | None, typer.Option(help="By default, the one before.")] = None,
) -> None:
    """Switch searches to a kept generation."""
    with where.open() as collection:
        print(f"Generation {collection.rollback(to).number} of {where.collection} is live.")


@store.command()
@opt.flatten_flags
def prune(
    where: opt.StoreFlags,
    keep: Annotated[int, typer.Option(min=0, help="How many to keep for rollback.")] = 0,
    unfinished: Annotated[
        bool, typer.Option("--unfinished", help="Remove unfinished loads too, even running ones.")
    ] = False,
) -> None:
    """Remove generations that are not live."""
    with where.open() as collection:
        removed = collection.prune(keep=keep, unfinished=unfinished)
    print(f"Removed generations: {', '.join(map(str, removed)) or 'none'}.")
