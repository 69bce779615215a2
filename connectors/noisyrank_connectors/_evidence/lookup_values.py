"""What a lookup table's numbers are: shares, percentages, counts, or P(key | group)."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK, Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.shares import Column
from noisyrank_connectors._tables import Chunk

_MOST_OTHER_COLUMNS = 30
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")


def are_counts(columns: Sequence[Column], *, has_rest: bool) -> bool:
    """Whole percentages could be counts too, but among the groups they give the same shares."""
    values = np.column_stack([column.values for column in columns])
    totals = np.nansum(values, axis=1)
    is_over = totals > 100 * (1 + SUM_SLACK)
    if (np.nan_to_num(values) % 1).any():
        return bool(is_over.mean() > 0.5)
    return bool(is_over.any() or (not has_rest and totals.max() > 1 and np.median(totals) < 50))


def check_points(whole: Chunk, names: Sequence[str]) -> None:
    """In counts, 9.900 is thousands, unless some other cell shows that a point marks decimals."""
    if whole.options.decimal or whole.table.decimal == ",":
        return
    pointed = [
        (row, name, cell.strip())
        for name in names
        for row, cell in enumerate(whole.cells(name))
        if isinstance(cell, str) and "." in cell
    ]
    if pointed and all(_THOUSANDS.fullmatch(text) for _, _, text in pointed):
        row, name, _ = min(pointed)
        problem = "has a point that may mark thousands: remove it, or say which with --decimal"
        whole.problems.setdefault(row, f"{name} {problem}")


def as_shares(
    whole: Chunk, columns: Sequence[Column], attribute: str, used: set[str]
) -> tuple[Floats, Floats]:
    """Fractions, (rows, columns), and how much of each row all the table's groups account for."""
    values = np.column_stack([column.values for column in columns])
    percentages = np.column_stack([column.as_percentages() for column in columns])
    hidden = np.column_stack([column.suppressed for column in columns])
    most = 1 + SUM_SLACK if any(column.signed.any() for column in columns) else 2
    in_percent = (np.nansum(values, axis=1) > most).sum() > np.isfinite(values).any(
        axis=1
    ).sum() / 2
    if in_percent and not whole.options.percent:
        whole.table.note(f"{whole.table.name}: {attribute} is read as percentages.")
        values = percentages / 100
    blank = np.isnan(values) & ~hidden
    problem = f"{attribute} is only partly filled in: give every group, or leave them all blank"
    whole.flag(blank.any(axis=1) & ~(blank | hidden).all(axis=1), problem)
    total = np.nansum(values, axis=1)
    whole.flag(total > 1 + SUM_SLACK, f"the groups of {attribute} add up to more than the whole")
    if not hidden.any() and np.median(total) > 0.5:
        return values, total
    taken, also_hidden = _other_groups(whole, used, total, in_percent=bool(in_percent))
    each = (1 - total - taken).clip(0) / np.maximum(hidden.sum(axis=1) + also_hidden, 1)
    values = np.where(hidden & ~hidden.all(axis=1, keepdims=True), each[:, None], values)
    return values, np.nansum(values, axis=1) + taken


def check_not_likelihoods(name: str, totals: Floats, *, has_rest: bool) -> None:
    """Scaled up to 1, P(key | group) would take every group to be of the same size."""
    given = totals[totals > 0]
    if len(given) and (given.max() < 0.1 if has_rest else np.median(given) < 0.5):
        raise InputError(
            f"{name}: its rows add up to far under 1, so they may be P(key | group). If so, give "
            'the look-up holds = "likelihoods" and its `base`, in the configuration. If they are '
            'shares of only some of the groups, give it holds = "shares"'
        )


def _other_groups(
    whole: Chunk, used: set[str], total: Floats, *, in_percent: bool
) -> tuple[Floats, Floats]:
    """What the groups that were not asked for take of each row, and how many are suppressed.

    Their columns are those that fit into what is left of every row. A rank or a frequency does not.
    """
    taken, hidden = np.zeros((2, len(whole)))
    header, used = whole.table.header, set(map(canonical, used))
    others = [name for name in header if name not in used and header.count(name) == 1]
    trials = {name: replace(whole, problems={}) for name in others[:_MOST_OTHER_COLUMNS]}
    columns = [Column.read(trial, name) for name, trial in trials.items()]
    # Columns that are suppressed somewhere are surely groups, so they are fitted first.
    for column in sorted(columns, key=lambda column: not column.suppressed.any()):
        shares = np.nan_to_num(column.as_percentages() / 100 if in_percent else column.values)
        fits = (shares >= 0) & (total + taken + shares <= 1 + 1e-3)
        if fits.all() and not trials[column.name].problems:
            taken += shares
            hidden += column.suppressed
    return taken, hidden
