"""Cells that hold probabilities: as fractions or percentages, and perhaps suppressed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK, Floats, Mask
from noisyrank_connectors._tables import SUPPRESSED, Chunk, to_text

_MANY = 0.05
"""With this many of a column's values past 2, it is more likely in percent than mistyped."""


@dataclass(frozen=True)
class Column:
    name: str
    values: Floats
    suppressed: Mask

    @classmethod
    def read(cls, chunk: Chunk, name: str) -> Self:
        cells, before = chunk.cells(name), dict(chunk.problems)
        values, suppressed = chunk.numbers(name), np.zeros(len(chunk), dtype=bool)
        if len(chunk.problems) > len(before) or before:
            suppressed = np.array([to_text(cell).casefold() in SUPPRESSED for cell in cells])
            for row in set(np.flatnonzero(suppressed).tolist()) - before.keys():
                del chunk.problems[row]
        if chunk.table.options.percent:
            values = np.where(_signed(cells), values, values / 100)
        return cls(name, values, suppressed)


def one_share(chunk: Chunk, name: str) -> Floats:
    """Read a lone column. With no others to sum it with, percentages cannot be recognised."""
    column = Column.read(chunk, name)
    _refuse_percentages(chunk, [column])
    return _in_range(chunk, name, column.values)


def complete_shares(chunk: Chunk, attribute: str, columns: Sequence[Column | None]) -> Floats:
    """(rows, groups). Suppressed cells, and a group with no column, share what is left."""
    given = [column for column in columns if column]
    values = np.array([column.values for column in given])
    hidden = np.array([column.suppressed for column in given])
    if (values > 1).any():
        if len(given) == len(columns):
            values = _from_percentages(chunk, attribute, values, hidden)
        else:
            _refuse_percentages(chunk, given)
    values = np.array([_in_range(chunk, c.name, row) for c, row in zip(given, values, strict=True)])
    blank = np.isnan(values) & ~hidden
    chunk.flag(
        blank.any(axis=0) & ~(blank | hidden).all(axis=0),
        f"{attribute} is only partly filled in: give every group, or leave them all blank",
    )
    for at in (at for at, column in enumerate(columns) if column is None):
        values, hidden = np.insert(values, at, 0, axis=0), np.insert(hidden, at, True, axis=0)
    if hidden.any():
        left = np.maximum(1 - np.where(hidden, 0, values).sum(axis=0), 0)
        left[hidden.all(axis=0)] = np.nan
        values = np.where(hidden, left / np.maximum(hidden.sum(axis=0), 1), values)
    total = values.sum(axis=0)
    for side, wrong in (("more", total > 1 + SUM_SLACK), ("less", total < 1 - SUM_SLACK)):
        chunk.flag(wrong, f"the groups of {attribute} add up to {side} than 1")
    return np.asarray((values / np.maximum(total, 0.5)).T)


def _from_percentages(chunk: Chunk, attribute: str, values: Floats, hidden: Mask) -> Floats:
    total = np.nansum(values, axis=0)
    whole = np.abs(total - 100) <= 100 * SUM_SLACK
    whole |= hidden.any(axis=0) & (total > 1 + SUM_SLACK) & (total < 100)
    if not whole.any() or chunk.table.options.percent:
        return values
    chunk.table.note(
        f"{chunk.table.name}: {attribute} adds up to 100, so it is read as percentages."
    )
    if whole.sum() > (total > 0).sum() / 2:
        chunk.flag(~whole & (total > 0), f"the groups of {attribute} do not add up to 100")
        return values / 100
    return np.where(whole, values / 100, values)


def _refuse_percentages(chunk: Chunk, columns: Sequence[Column]) -> None:
    """Stop the whole load. Rejecting only values over 1 would load the rest 100 times too large."""
    for column in columns if not chunk.table.options.percent else ():
        large = (column.values > 2) & (column.values <= 100)
        if large.any() and large.sum() >= _MANY * np.isfinite(column.values).sum():
            raise InputError(
                f"{chunk.table.place(chunk.lines[int(large.argmax())])}: {column.name} is over 1, "
                "but a probability lies between 0 and 1. If these are percentages, add --percent"
            )


def _in_range(chunk: Chunk, name: str, values: Floats) -> Floats:
    outside = (values < 0) | (values > 1)
    for row in np.flatnonzero(outside).tolist():
        problem = f"{name} is {values[row]:g}, but a probability lies between 0 and 1"
        chunk.problems.setdefault(row, problem)
    return np.where(outside, np.nan, values)


def _signed(cells: Sequence[Any]) -> Mask:
    return np.array([to_text(cell).endswith(("%", "％")) for cell in cells], dtype=bool)
