"""Answers for files that are ambiguous."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from noisyrank_connectors._tables.cells import DecimalMark


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    float_ids: Literal["whole", "keep"] | None = None
    """What an id like 101.0 means."""
    header: Sequence[str] = ()
    """The names of the columns of delimited text that has none."""
    percent: bool = False
    """Whether bare probabilities are out of 100."""
    label_map: Mapping[str, str] = field(default_factory=dict)
    """The group that each other spelling of a label stands for."""
    skip_other_labels: bool = False
