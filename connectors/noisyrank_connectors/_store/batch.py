"""Documents on their way into a store."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import id_problems


@dataclass(frozen=True)
class Batch:
    """Checked rows, in a schema's columns."""

    ids: list[str]
    values: Floats = field(repr=False)
    """One row per id, NaN where an attribute is unknown."""
    rows: Sequence[int]
    """Which row of its chunk each came from."""


def encode_ids(ids: Sequence[str]) -> list[bytes]:
    for problem in id_problems(ids).values():
        raise InputError(problem)
    return "\0".join(ids).encode().split(b"\0") if ids else []
