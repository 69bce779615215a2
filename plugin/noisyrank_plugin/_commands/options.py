"""Flags that several commands share."""

import dataclasses
import functools
import inspect
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from noisyrank import InputError

if TYPE_CHECKING:
    from noisyrank_connectors._backfill import Destination
    from noisyrank_connectors._config import Config
    from noisyrank_connectors._store import Writer
    from noisyrank_connectors._tables import ReadOptions

DEFAULT_CONFIG = Path("noisyrank.toml")

_FILE = "CSV, TSV, JSON Lines, Parquet or xlsx, gzipped or not. - is standard input."
File = Annotated[str, typer.Argument(metavar="FILE", help=_FILE)]
OptionalFile = Annotated[str | None, typer.Argument(metavar="FILE", help=_FILE)]
Redis = Annotated[
    str | None,
    typer.Option(
        "--redis",
        metavar="URL",
        help="Redis's address.  [default: NOISYRANK_REDIS_URL, or redis://127.0.0.1:6379]",
    ),
]
OpenSearchUrl = Annotated[
    str | None,
    typer.Option(
        "--opensearch",
        metavar="URL",
        help="OpenSearch's address.  [default: NOISYRANK_OPENSEARCH_URL, or http://127.0.0.1:9200]",
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing output files.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
_CONFIG = "The TOML configuration.  [default: NOISYRANK_CONFIG, or noisyrank.toml in this folder]"


def _find_config(given: Path | None) -> Path | None:
    """The flag, then the variable, then the working folder."""
    if named := given or os.getenv("NOISYRANK_CONFIG"):
        return Path(named)
    return DEFAULT_CONFIG if DEFAULT_CONFIG.is_file() else None


OptionalConfig = Annotated[
    Path | None, typer.Option("--config", callback=_find_config, help=_CONFIG)
]
PolicyName = Annotated[
    str | None,
    typer.Option("--policy", metavar="NAME", help="Which of the configuration's policies."),
]
IdColumn = Annotated[str, typer.Option("--id-column", metavar="NAME", help="The column of ids.")]
PersonColumn = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The column that says whose each hit is."),
]
ScoreColumn = Annotated[
    str, typer.Option("--score-column", metavar="NAME", help="The column of scores.")
]
GROUPS = "An attribute's groups. One without a column takes the rest."


def each(metavar: str | None, meaning: str, *names: str, section: str | None = None) -> object:
    return typer.Option(*names, metavar=metavar, help=meaning, rich_help_panel=section)


@dataclass(frozen=True)
class ReadFlags:
    encoding: Annotated[str | None, typer.Option(help="The encoding, if it is not UTF-8.")] = None
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="The decimal mark, if it cannot be told.")
    ] = None
    sheet: Annotated[str | None, typer.Option(help="The sheet, if there are several.")] = None
    float_ids: Annotated[
        Literal["whole", "keep"] | None, typer.Option(help="Whether an id like 101.0 is 101.")
    ] = None

    def read_options(self) -> "ReadOptions":
        from noisyrank_connectors._tables import ReadOptions

        return ReadOptions(self.encoding, self.decimal, self.sheet, self.float_ids)


@dataclass(frozen=True)
class LabelFlags(ReadFlags):
    label_map: Annotated[list[str] | None, each("LABEL=GROUP", "Another spelling of a group.")] = (
        None
    )
    skip_other_labels: Annotated[
        bool, typer.Option("--skip-other-labels", help="Put other labels in no group.")
    ] = False

    def read_options(self) -> "ReadOptions":
        from noisyrank_connectors._base import canonical

        given = [pair for flag in self.label_map or () for pair in re.split(r",(?=[^,=]+=)", flag)]
        spellings = {canonical(k): canonical(v) for k, v in pairs(given, "--label-map").items()}
        options = super().read_options()
        return dataclasses.replace(
            options, label_map=spellings, skip_other_labels=self.skip_other_labels
        )


@dataclass(frozen=True)
class IdFlags(ReadFlags):
    ids: Annotated[list[str] | None, typer.Argument(metavar="ID...", help="A document's _id.")] = (
        None
    )
    from_file: Annotated[str | None, typer.Option(metavar="FILE", help="A table of ids.")] = None
    id_column: IdColumn = "id"

    def names(self) -> list[str]:
        from noisyrank_connectors._tables import read_ids

        if not self.ids and self.from_file is None:
            raise InputError("give one or more ids, or --from-file")
        listed = (
            read_ids(self.from_file, self.id_column, self.read_options()) if self.from_file else []
        )
        return list(dict.fromkeys([*(self.ids or ()), *listed]))


@dataclass(frozen=True)
class StoreFlags:
    collection: Annotated[str, typer.Option(metavar="NAME", help="The collection.")]
    redis: Redis = None
    config: OptionalConfig = None
    opensearch: OpenSearchUrl = None

    def settings(self, *, reads_index: bool = False) -> "Config":
        """A command that reads an index keeps the register there, even at the default address."""
        config = settings(self.config, redis=self.redis, opensearch=self.opensearch)
        if reads_index and not config.opensearch.is_given:
            return settings(self.config, redis=self.redis, opensearch=config.opensearch.urls[0])
        return config

    def destination(self, *, reads_index: bool = False) -> "Destination":
        from noisyrank_connectors._backfill import Destination

        return Destination(self.settings(reads_index=reads_index), self.collection)

    def open(self) -> "Writer":
        return self.destination().writer()


def required(config: Path | None) -> Path:
    """For a command that cannot do without a configuration."""
    if config is None:
        raise InputError(
            f"there is no {DEFAULT_CONFIG} here: give --config, set NOISYRANK_CONFIG, "
            "or write one with `noisyrank init`"
        )
    return config


def flatten_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as a flag, and gather them up again."""
    own = inspect.signature(command).parameters.values()
    bundles: dict[str, Any] = {
        p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)
    }
    flags = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for p in own
        for flag in (
            inspect.signature(p.annotation).parameters.values() if p.name in bundles else [p]
        )
    ]

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        for name, bundle in bundles.items():
            given[name] = bundle(**{f.name: given.pop(f.name) for f in dataclasses.fields(bundle)})
        command(**given)

    gathered.__annotations__ = {flag.name: flag.annotation for flag in flags}
    gathered.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    return gathered


def settings(
    config: Path | None, *, redis: str | None = None, opensearch: str | None = None
) -> "Config":
    from noisyrank_connectors._config import config_or_defaults

    return config_or_defaults(config, redis=redis, opensearch=opensearch)


def pairs(values: Iterable[str] | None, flag: str) -> dict[str, str]:
    """Split repeated KEY=VALUE flags."""
    found: dict[str, str] = {}
    for value in values or ():
        key, equals, rest = (part.strip() for part in value.partition("="))
        if not (key and equals and rest) or key in found:
            raise InputError(f"{flag} {value}: give each name once, in the form that --help shows")
        found[key] = rest
    return found


def lists(values: Iterable[str] | None, flag: str) -> dict[str, list[str]]:
    """Split repeated KEY=A,B flags."""
    return {
        key: [part.strip() for part in rest.split(",")] for key, rest in pairs(values, flag).items()
    }


def numbers(values: Iterable[str] | None, flag: str) -> dict[str, list[float]]:
    """Split repeated KEY=1,2 flags."""
    return {key: [number(x, flag) for x in each] for key, each in lists(values, flag).items()}


def number(text: str, flag: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a number") from None


def fraction(text: str, flag: str) -> float:
    if not 0 < (value := number(text, flag)) < 1:
        raise InputError(f"{flag} is {text}, but must lie between 0 and 1, as 0.02 or 2% does")
    return value


def check_choices(given: Iterable[str] | None, choices: Iterable[str], what: str) -> None:
    for name in set(given or ()) - set(choices):
        raise InputError(f"{what} {name!r} is not one of {', '.join(choices)}")
