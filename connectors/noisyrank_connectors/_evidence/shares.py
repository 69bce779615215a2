"""Cells that hold probabilities: as fractions or percentages, and perhaps suppressed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK, Floats, Mask
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables import SUPPRESSED, Chunk, to_text

_MANY = 0.05
"""With this many of a column's values past 2, it is more likely in percent than mistyped."""


@dataclass(frozen=True)
class Column:
    name: str
    values: Floats
    suppressed: Mask
    cells: Sequence[Any] = field(repr=False)

    @classmethod
    def read(cls, chunk: Chunk, name: str) -> Self:
        cells, before = chunk.cells(name), dict(chunk.problems)
        values, suppressed = chunk.numbers(name), np.zeros(len(chunk), dtype=bool)
        if len(chunk.problems) > len(before) or before:
            suppressed = np.array([to_text(cell).casefold() in SUPPRESSED for cell in cells])
            for row in set(np.flatnonzero(suppressed).tolist()) - before.keys():
                chunk.problems.pop(row, None)
        column = cls(name, values, suppressed, cells)
        return (
            cls(name, column.as_percentages() / 100, suppressed, cells)
            if chunk.options.percent
            else column
        )

    @property
    def signed(self) -> Mask:
        return np.array(
            [type(c) is str and ("%" in c or "％" in c) for c in self.cells], dtype=bool
        )

    def as_percentages(self) -> Floats:
        """A cell that has the sign has been made a fraction already."""
        return np.where(self.signed, 100 * self.values, self.values)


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
    if len(given) < len(columns):
        _refuse_percentages(chunk, given)
    elif not chunk.options.percent and (np.nansum(values, axis=0) > 1 + SUM_SLACK).any():
        values = _from_percentages(chunk, attribute, given, hidden)
    if chunk.table.holds_documents and len(given) == len(columns):  # Each may leave one group out.
        absent = np.isnan(values) & ~hidden
        hidden |= absent & (absent.sum(axis=0) == 1) & ~hidden.any(axis=0)
    return _completed(chunk, attribute, columns, values, hidden)


def _completed(
    chunk: Chunk, attribute: str, columns: Sequence[Column | None], values: Floats, hidden: Mask
) -> Floats:
    """`values` and `hidden` have a row for each of the columns that are given."""
    given = [column for column in columns if column]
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


def read_scores(chunk: Chunk, columns: Sequence[str]) -> Floats:
    """Raw numbers, (rows, columns). A row must give all of them, or none."""
    scores = np.column_stack([chunk.numbers(column) for column in columns])
    blank = np.isnan(scores)
    problem = f"only some of {', '.join(columns)} are filled in: give all, or leave all blank"
    chunk.flag(blank.any(axis=1) & ~blank.all(axis=1), problem)
    return scores


def shares_in_order(shares: Mapping[str, float], groups: Sequence[str]) -> Floats:
    """Shares from the configuration, as parts of what these groups have between them."""
    named = {canonical(group): share for group, share in shares.items()}
    if named.keys() != set(groups) or not groups:
        raise InputError(f"the shares of {', '.join(named)} need `groups` to name the same groups")
    values = np.array([named[group] for group in groups])
    return np.asarray(values / values.sum())


def _from_percentages(chunk: Chunk, attribute: str, columns: list[Column], hidden: Mask) -> Floats:
    """The rows that add up to 100. If most rows of a table do, all must. A document is alone."""
    values = np.array([column.values for column in columns])
    percentages = np.array([column.as_percentages() for column in columns])
    total, is_partial = np.nansum(percentages, axis=0), hidden.any(axis=0)
    is_over = np.nansum(values, axis=0) > 1 + SUM_SLACK
    whole = (np.abs(total - 100) <= 100 * SUM_SLACK) | (is_partial & is_over & (total < 100))
    if chunk.table.holds_documents:
        whole &= is_partial | ~np.isnan(values).any(axis=0)
    elif whole.any():
        chunk.table.note(
            f"{chunk.table.name}: {attribute} adds up to 100, so it is read as percentages."
        )
        if whole.sum() > (total > 0).sum() / 2:
            chunk.flag(~whole & (total > 0), f"the groups of {attribute} do not add up to 100")
            return percentages / 100
    return np.where(whole, percentages / 100, values)


def _refuse_percentages(chunk: Chunk, columns: Sequence[Column]) -> None:
    """Stop the whole load. Rejecting only values over 1 would load the rest 100 times too large."""
    if chunk.options.percent or chunk.table.holds_documents:
        return
    for column in columns:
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
        if chunk.table.holds_documents and 1 < values[row] <= 100:
            problem += ". If the field holds percentages, add --percent"
        chunk.problems.setdefault(row, problem)
    return np.where(outside, np.nan, values)
