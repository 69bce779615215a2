"""Documents on their way into a store."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from noisyrank import InputError
from noisyrank._arrays import Floats

MAX_ID_BYTES = 768
"""OpenSearch's 512, and room for an index's name in front."""


@dataclass(frozen=True)
class Batch:
    """Checked rows, in a schema's columns."""

    ids: list[str]
    values: Floats = field(repr=False)
    """One row per id, NaN where an attribute is unknown."""
    rows: Sequence[int]
    """Which row of its chunk each came from."""


def id_problem(name: str) -> str | None:
    """Why `name` cannot be a document's id, if it cannot."""
    if not name:
        return "the id is blank"
    if "\0" in name:
        return "the id holds a NUL character"
    try:
        too_long = len(name.encode()) > MAX_ID_BYTES
    except UnicodeEncodeError:
        return "the id is not valid Unicode"
    return f"the id is longer than {MAX_ID_BYTES} bytes" if too_long else None


def id_problems(ids: Sequence[str]) -> dict[int, str]:
    """`id_problem` for each row that has one."""
    joined = "".join(ids)
    short = max(map(len, ids), default=0) <= MAX_ID_BYTES
    if short and all(ids) and joined.isascii() and "\0" not in joined:
        return {}
    return {row: problem for row, name in enumerate(ids) if (problem := id_problem(name))}


def encode_ids(ids: Sequence[str]) -> list[bytes]:
    for problem in id_problems(ids).values():
        raise InputError(problem)
    return "\0".join(ids).encode().split(b"\0") if ids else []
