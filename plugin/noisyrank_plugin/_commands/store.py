"""`noisyrank store`."""

import contextlib
import io
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.sources import Input, SourceFlags
from noisyrank_plugin._commands.terminal import counted, plain, print_json, print_notes, print_table

if TYPE_CHECKING:
    from noisyrank_connectors._config import Config
    from noisyrank_connectors._store import Writer

store = typer.Typer(no_args_is_help=True, help="Look at and look after a collection in Redis.")


@store.command("list")
def list_collections(
    redis: opt.Redis = None, config: opt.OptionalConfig = None, as_json: opt.Json = False
) -> None:
    """List every collection that Redis has, whether or not it is configured."""
    from noisyrank_connectors._store import every_collection

    settings = opt.settings(config, redis=redis)
    with every_collection(settings.redis.url.get_secret_value()) as writers:
        entries = [_overview(each, settings) for each in writers]
    if as_json:
        print_json(entries)
    elif entries:
        print_table(list(entries[0]), ([_cell(*item) for item in e.items()] for e in entries))
    else:
        print("Redis has no collections.")


def _overview(writer: "Writer", config: "Config") -> dict[str, object]:
    generations = writer.loads.info()
    live = next((entry for entry in generations if entry.state == "live"), None)
    return {
        "collection": writer.name,
        "documents": live.documents if live else 0,
        "generations": len(generations),
        "confirmed": len(
            {e.key for e in writer.answers.entries("confirmed") if e.answer is not None}
        ),
        "attributes": list(live.generation.groups) if live else [],
        "configured": config.collection(writer.name) is not None,
    }


@store.command()
@opt.flatten_flags
def info(where: opt.StoreFlags, as_json: opt.Json = False) -> None:
    """List the generations, and what each was made by."""
    import msgspec

    with where.open() as writer:
        found = [(entry, writer.loads.recipe(entry.generation)) for entry in writer.loads.info()]
    entries = [
        {
            "generation": entry.generation.number,
            "state": entry.state,
            "documents": entry.documents,
            "begun": entry.generation.begun,
            "committed": entry.generation.committed,
            "columns": entry.generation.schema.columns,
        }
        for entry, _ in found
    ]
    recipes = [recipe for _, recipe in found]
    if as_json:
        made_by = ({"made_by": msgspec.to_builtins(recipe)} for recipe in recipes)
        print_json([entry | more for entry, more in zip(entries, made_by, strict=True)])
    elif entries:
        print_table(list(entries[0]), ([_cell(*item) for item in e.items()] for e in entries))
        for entry, recipe in zip(entries, recipes, strict=True):
            if recipe and recipe.files:
                files = (f"{name} ({digest[:15]})" for digest, name in recipe.files.items())
                print(plain(f"Generation {entry['generation']} was made with {', '.join(files)}."))
    else:
        print(f"{where.collection} has no generations.")


def _cell(key: str, value: object) -> object:
    if value is None:
        return "part is missing" if key == "documents" else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ", ".join(value) if isinstance(value, list) else value


@store.command()
@opt.flatten_flags
def get(
    document_id: Annotated[str, typer.Argument(metavar="ID")],
    where: opt.StoreFlags,
    as_json: opt.Json = False,
) -> None:
    """Show one document's probabilities."""
    from noisyrank_connectors import Collection

    with Collection(where.settings().redis.url.get_secret_value(), where.collection) as collection:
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

    destination = where.destination(reads_index=bool(source.from_index))
    with (
        source.input(where) as unfitted,
        destination.writer() as writer,
        destination.index_answers(
            has_own=unfitted.has_answers, is_whole=unfitted.is_export
        ) as answers,
    ):
        given = _with_live_factors(unfitted, writer).fitted()
        with given.open() as table:
            summary = check_table(table, given.columns.reader(table))
            print_notes(table.remarks())
        with given.open() as table:
            reader = given.columns.reader(table)
            erased = 0
            for rows in reader.batches(table):
                batch = answers.added_to(reader.schema, rows) if answers else rows
                erased += len(batch.ids) - writer.documents.upsert(reader.schema, batch)
    print(f"Upserted {counted(summary.documents - erased, 'document')} into {where.collection}.")
    if erased:
        print(f"Left out {counted(erased, 'row')} of people who have been erased.")


def _with_live_factors(given: Input, writer: "Writer") -> Input:
    """A few documents say little of the population, so they get the factors of the full load."""
    recipe = writer.loads.recipe(writer.documents.require_live())
    if not (recipe and given.columns.needs_fitting):
        return given
    with given.open() as table:
        if recipe.differences(given.columns.reader(table).recipe):
            return given
    return replace(given, columns=given.columns.with_factors(recipe.factors))


@store.command()
@opt.flatten_flags
def confirm(
    file: opt.File, where: opt.StoreFlags, reading: opt.LabelFlags, id_column: opt.IdColumn = "id"
) -> None:
    """Store people's true groups. They outlast every load, sync and rollback.

    The columns are id, and one named after each attribute. If any row is bad, nothing changes.
    """
    from noisyrank_connectors._evidence import answers_by_person, read_answers
    from noisyrank_connectors._tables import open_table

    configured = where.settings().collection(where.collection)
    with where.open() as writer:
        schema = writer.documents.require_live().schema
        with open_table(file, [id_column, *schema.groups], reading.read_options()) as table:
            answers = read_answers(table, id_column, schema, configured)
        answers = answers_by_person(answers, where.destination().people_of(answers))
        print_notes(table.remarks())
        groups = {key: {a: g for a, g in own.items() if g} for key, own in answers.items()}
        refusals = {key: [a for a, g in own.items() if not g] for key, own in answers.items()}
        result = writer.confirm(groups, refusals)
        home = writer.answers.register.home()
    print(f"Confirmed the groups of {counted(result.stored, 'document')} in {where.collection}.")
    counts = {
        "named none of the groups, and nothing is now inferred for them": sum(
            map(bool, refusals.values())
        ),
        "had opted out, and were passed over": result.opted_out,
        "have declared another group, which stays in force": result.declared_otherwise,
        "were not in the collection before": result.new,
    }
    for meaning, count in counts.items():
        if count:
            print(f"{count:,} {meaning}.")
    print(f"The answers are kept {home}.")


@store.command()
@opt.flatten_flags
def delete(where: opt.StoreFlags, which: opt.IdFlags) -> None:
    """Remove documents from every generation, and from any load under way.

    What their people have answered or refused stays. `person erase` removes that too.
    """
    doomed = which.names()
    with where.open() as writer:
        copies = writer.documents.delete(doomed)
        if not writer.loads.info():
            raise InputError(f"there is no collection {where.collection}, so nothing was erased")
    erased = counted(copies, "stored copy", "stored copies")
    print(f"Erased {erased} of {counted(len(doomed), 'id')}.")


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
    """Write out the live generation and what its people have said, for backfill to read."""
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
    with where.open() as writer, target as file:
        (write_csv if as_csv else write_json_lines)(writer, file)


@store.command()
@opt.flatten_flags
def rollback(
    where: opt.StoreFlags,
    to: Annotated[int | None, typer.Option(help="By default, the one before.")] = None,
) -> None:
    """Switch searches to a kept generation."""
    with where.open() as writer:
        print(f"Generation {writer.loads.rollback(to).number} of {where.collection} is live.")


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
    with where.open() as writer:
        removed = writer.loads.prune(keep=keep, unfinished=unfinished)
    print(f"Removed generations: {', '.join(map(str, removed)) or 'none'}.")
