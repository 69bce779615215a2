"""Flags that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import typer

from noisyrank import InputError

LOCAL_REDIS = "redis://127.0.0.1:6379"
DEFAULT_CONFIG = Path("noisyrank.toml")

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV, JSON Lines, Parquet or xlsx, gzipped or not. - is standard input.",
    ),
]
Redis = Annotated[
    str,
    typer.Option("--redis", envvar="NOISYRANK_REDIS_URL", metavar="URL", help="Redis's address."),
]
CollectionName = Annotated[
    str, typer.Option("--collection", metavar="NAME", help="The collection.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ConfigFile = Annotated[
    Path, typer.Option("--config", envvar="NOISYRANK_CONFIG", help="The TOML configuration.")
]
OptionalConfig = Annotated[
    Path | None, typer.Option("--config", help="A TOML configuration to take the policy from.")
]
PolicyName = Annotated[
    str | None,
    typer.Option("--policy", metavar="NAME", help="Which of the configuration's policies."),
]
Targets = Annotated[
    list[str] | None,
    typer.Option(
        "--target",
        metavar="ATTRIBUTE:GROUP=SHARE",
        help="A group's share; repeat it for each. By default shares are equal.",
    ),
]
TopN = Annotated[int | None, typer.Option("--top-n", help="Positions to re-rank.  [default: 10]")]

Encoding = Annotated[str | None, typer.Option(help="The file's encoding, if it cannot be told.")]
Decimal = Annotated[
    Literal[".", ","] | None, typer.Option(help="The file's decimal mark, if it cannot be told.")
]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet, if it has several.")]
IdColumn = Annotated[str, typer.Option("--id-column", metavar="NAME", help="The column of ids.")]
ScoreColumn = Annotated[
    str, typer.Option("--score-column", metavar="NAME", help="The column of scores.")
]
Renamed = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ATTRIBUTE:GROUP=NAME",
        help="The column of a group, if it has another name.",
    ),
]
Groups = Annotated[
    list[str] | None,
    typer.Option(
        "--groups",
        metavar="ATTRIBUTE=A,B",
        help="An attribute's groups. One without a column takes the rest.",
    ),
]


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


def number(text: str, flag: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a number") from None
