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
def show(
    name: Annotated[str, typer.Argument(metavar="ID", help="A document's _id, or a person's.")],
    who: PersonFlags,
) -> None:
    """Show what every collection and the log hold. It includes the person's probabilities."""
    answer = who.requests().show(name, unit=who.unit)
    if not who.as_json:
        if answer["erased"]:
            print(plain(f"{name} has been erased, and their opt-out is in force."))
        elif answer["opted_out"]:
            print(plain(f"{name} has opted out, but this is still held. Run `person erase` again."))
        if rows := list(_stored(answer["collections"])):
            print_table(["collection", "generation", "key", "attribute", "origin", "value"], rows)
        elif not who.unit:
            print("No collection holds anything about them.")
        if answer["log"]:
            _print_log(answer["log"], unit=who.unit)
    _finish(answer, as_json=who.as_json)


@person.command()
@opt.flatten_flags
def erase(which: opt.IdFlags, who: PersonFlags) -> None:
    """Erase people everywhere, and leave an opt-out that no load, sync or rollback undoes."""
    names = which.names()
    answer = who.requests().erase(names, unit=who.unit)
    if not who.as_json:
        subject = f"{names[0]} has" if len(names) == 1 else f"{len(names):,} people have"
        ids = "that id" if len(names) == 1 else "those ids"
        print(plain(f"{subject} opted out. Nothing will be stored under {ids} again."))
        print(f"That is kept {answer['register']}.")
        for name, counts in answer["collections"].items():
            copies = counted(counts["copies"], "stored copy", "stored copies")
            print(f"Erased {copies} and {counted(counts['confirmed'], 'label')} from {name}.")
        if answer["log"]:
            searches = counted(answer["log"]["searches"], "logged search", "logged searches")
            verb = "Deleted" if who.unit else f"Took {ids} out of"
            print(f"{verb} {searches} and {counted(answer['log']['events'], 'event')}.")
        if unmatched := answer["unmatched"]:
            print(f"Nothing matched {_listed(unmatched)}. Check that, unless this is a repeat.")
    _finish(answer, as_json=who.as_json)


@person.command()
@opt.flatten_flags
def allow(which: opt.IdFlags, who: PersonFlags) -> None:
    """Lift people's erasure and their other refusals. Nothing that was erased comes back."""
    names = which.names()
    answer = who.requests().allow(names, unit=who.unit)
    unmatched = set(answer["unmatched"])
    allowed = [name for name in names if name not in unmatched]
    if not who.as_json:
        if unmatched:
            print(f"{_listed(answer['unmatched'])} had not been erased, so nothing was changed.")
        if allowed and who.unit:
            print(f"The searches of {_listed(allowed)} may be logged again.")
        elif allowed:
            print(f"The next backfill or sync may store {_listed(allowed)} again.")
            print("An `opt_out` field that is true in the document still holds.")
    _finish(answer, as_json=who.as_json)


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return plain(", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else ""))


def _stored(collections: dict[str, Any]) -> Iterator[list[object]]:
    for name, held in collections.items():
        for copy in held["copies"]:
            for attribute, origin in copy["origins"].items():
                chances = copy["probabilities"].get(attribute, {})
                value = ", ".join(f"{group} {p:g}" for group, p in chances.items())
                yield [name, copy["generation"], copy["key"], attribute, origin, value]
        for kind in ("confirmed", "declared", "opt_out"):
            for key, groups in held[kind].items():
                for attribute, group in groups.items():
                    said = group or "would rather not say"
                    yield [name, "register", key, attribute or "all", kind, said]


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
        for name, own in answer.get("people", {}).items():
            print(plain(f"{name} is a document of {own}, so this is about all that is theirs."))
        for title, key in (("Not reached", "unreached"), ("Beyond noisyrank's reach", "beyond")):
            if answer.get(key):
                print(f"\n{title}:", *(f"- {plain(each)}" for each in answer[key]), sep="\n")
    if answer["unreached"]:
        raise typer.Exit(1)
