"""`noisyrank person`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.terminal import counted, plain, print_json, print_table

if TYPE_CHECKING:
    from noisyrank_connectors._people import Requests

person = typer.Typer(no_args_is_help=True, help="Show or erase all that is held about one person.")

_MOST_LISTED = 20


@dataclass(frozen=True)
class PersonFlags:
    name: Annotated[str, typer.Argument(metavar="ID", help="A document's _id.")]
    unit: Annotated[
        bool, typer.Option("--unit", help="ID is the unit of somebody who searched.")
    ] = False
    config: opt.OptionalConfig = None
    redis: opt.Redis = None
    opensearch: opt.OpenSearchUrl = None
    log: Annotated[bool, typer.Option(help="Look in the log too.")] = True
    as_json: opt.Json = False

    def requests(self) -> "Requests":
        from noisyrank_connectors._people import Requests

        config = opt.settings(self.config, redis=self.redis, opensearch=self.opensearch)
        return Requests(config, self.log)


@person.command()
@opt.flatten_flags
def show(who: PersonFlags) -> None:
    """Show what every collection and the log hold. It includes the person's probabilities."""
    answer = who.requests().show(who.name, unit=who.unit)
    if not who.as_json:
        if answer["erased"]:
            print(plain(f"{who.name} has been erased, and their opt-out is in force."))
        if rows := list(_stored(answer["collections"])):
            print_table(["collection", "generation", "key", "attribute", "origin", "value"], rows)
        elif not who.unit:
            print("No collection holds anything about them.")
        if answer["log"]:
            _print_log(answer["log"], unit=who.unit)
    _finish(answer, as_json=who.as_json)


@person.command()
@opt.flatten_flags
def erase(who: PersonFlags) -> None:
    """Erase a person everywhere, and leave an opt-out that no load, sync or rollback undoes."""
    answer = who.requests().erase(who.name, unit=who.unit)
    if not who.as_json:
        print(plain(f"{who.name} has opted out. Nothing will be stored under that id again."))
        for name, counts in answer["collections"].items():
            copies = counted(counts["copies"], "stored copy", "stored copies")
            print(f"Erased {copies} and {counted(counts['confirmed'], 'label')} from {name}.")
        if answer["log"]:
            searches = counted(answer["log"]["searches"], "logged search", "logged searches")
            verb = "Deleted" if who.unit else "Took the id out of"
            print(f"{verb} {searches} and {counted(answer['log']['events'], 'event')}.")
    _finish(answer, as_json=who.as_json)


@person.command()
@opt.flatten_flags
def allow(who: PersonFlags) -> None:
    """Undo the opt-out that erasing left. Nothing that was erased comes back."""
    answer = who.requests().allow(who.name, unit=who.unit)
    if who.as_json:
        print_json(answer)
    elif not answer["was_erased"]:
        print(plain(f"{who.name} had not been erased, so nothing was changed."))
    elif who.unit:
        print(plain(f"The searches of {who.name} may be logged again."))
    else:
        print(plain(f"The next backfill or sync may store {who.name} again."))
        print("An `opt_out` field that is true in the document still holds.")


def _stored(collections: dict[str, Any]) -> Iterator[list[object]]:
    for name, held in collections.items():
        for copy in held["copies"]:
            for attribute, origin in copy["origins"].items():
                chances = copy["probabilities"].get(attribute, {})
                value = ", ".join(f"{group} {p:g}" for group, p in chances.items())
                yield [name, copy["generation"], copy["key"], attribute, origin, value]
        for key, groups in held["confirmed"].items():
            for attribute, group in groups.items():
                yield [name, "all", key, attribute, "answer", group or "would rather not say"]


def _print_log(log: dict[str, Any], *, unit: bool) -> None:
    searches = counted(len(log["searches"]), "search", "searches")
    print(f"\nThe log has {searches} and {counted(len(log['events']), 'event')}.")
    latest = sorted(log["searches"], key=lambda each: str(each["timestamp"]), reverse=True)
    fields = [
        "timestamp",
        "query_id",
        *(["user_query"] if unit else ["originally_at", "served_at"]),
    ]
    if latest:
        rows = ([each.get(field) or "" for field in fields] for each in latest[:_MOST_LISTED])
        print_table([field.replace("_", " ") for field in fields], rows)
    if len(latest) > _MOST_LISTED or log["events"]:
        print("--json lists all of them.")


def _finish(answer: dict[str, Any], *, as_json: bool) -> None:
    if as_json:
        print_json(answer)
    else:
        for title, key in (("Not reached", "unreached"), ("Beyond noisyrank's reach", "beyond")):
            if answer[key]:
                print(f"\n{title}:", *(f"- {plain(each)}" for each in answer[key]), sep="\n")
    if answer["unreached"]:
        raise typer.Exit(1)
