"""A table from keys, such as surnames, to the groups' shares, read as its publisher gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK, Floats, Mask
from noisyrank_connectors._base import canonical
from noisyrank_connectors._config import LookupSettings
from noisyrank_connectors._evidence.keys import Keys, exact_form
from noisyrank_connectors._evidence.shares import Column, shares_in_order
from noisyrank_connectors._tables import Chunk, ReadOptions, Table, open_table

_MAX_ROWS, _MOST_OTHER_COLUMNS = 2_000_000, 30
_TOTALS = {"total", "totals", "grand total"}


@dataclass(frozen=True)
class LookupTable:
    column: str
    """The documents' field that holds the key."""
    keys: Keys = field(repr=False)
    rows: Floats = field(repr=False)
    """Each key's shares, among the groups asked for. The last, all NaN, is for other keys."""
    base: Floats | None
    """The groups' shares in the table's population, if it says how many have each key."""
    notes: Sequence[str]


def read_lookup_table(
    settings: LookupSettings, attribute: str, groups: Sequence[str], options: ReadOptions
) -> LookupTable:
    """A table may have more groups than are asked for. Its rows are then shares among those."""
    key = settings.key or settings.field
    with open_table(settings.table, [key], replace(options, float_ids="keep", sheet=None)) as table:
        if key not in table:
            raise InputError(
                f"{table.name} has no column named {key}: name its column of keys with "
                "--lookup-key, or with `key` in the configuration"
            )
        columns = _columns(table, settings, attribute, groups)
        count = settings.count or ("count" if "count" in table and not settings.base else None)
        whole = _whole(table)
    names = [name for each in columns.values() for name in each]
    shares = _shares(whole, names, attribute, unnamed={key, count or ""})
    values = _by_group(shares, names, columns, groups)
    counts = _counts(whole, count) if count else None
    whole.check()
    rows = _rows_by_key(whole, key, values)

    base = None
    if settings.base:
        base = shares_in_order(settings.base, groups)
    elif counts is not None:
        base = _base(table.name, values, counts, rows)
    with np.errstate(invalid="ignore"):  # A key that none of these groups has is not found.
        values /= values.sum(axis=1, keepdims=True)
    found = np.vstack([values, np.full(len(groups), np.nan)])
    return LookupTable(settings.field, Keys(rows), found, base, table.notes)


def _columns(
    table: Table, settings: LookupSettings, attribute: str, groups: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Each group's columns. One group may have none, and then takes what the others leave."""
    columns: dict[str, tuple[str, ...]] = {
        g: (f"{attribute}:{g}",) for g in groups if f"{attribute}:{g}" in table
    }
    for group, names in settings.columns.items():
        columns[canonical(group)] = (names,) if isinstance(names, str) else names
    if len(lacking := [group for group in groups if group not in columns]) > 1:
        raise InputError(
            f"{table.name} has no column named {attribute}:{lacking[0]}. Name each group's column "
            "with --column, or with `columns` in the configuration"
        )
    return columns


def _whole(table: Table) -> Chunk:
    """All the rows as one chunk, so that how to read them is decided once."""
    lines: list[int | str] = []
    columns: list[list[object]] = [[] for _ in table.header]
    for chunk in table:
        chunk.check()
        lines += chunk.lines
        for column, cells in zip(columns, chunk.columns, strict=True):
            column += cells
        if len(lines) > _MAX_ROWS:
            raise InputError(f"{table.name} is over the limit of {_MAX_ROWS:,} rows for a lookup")
    if not lines:
        raise InputError(f"{table.name} has a header but no rows")
    return Chunk(table, lines, columns)


def _shares(whole: Chunk, names: list[str], attribute: str, unnamed: set[str]) -> Floats:
    """The named columns as fractions, (rows, names). A blank row is NaN."""
    columns = [Column.read(whole, name) for name in names]
    values = np.column_stack([column.values for column in columns])
    hidden = np.column_stack([column.suppressed for column in columns])
    scale = 1
    if (np.nansum(values, axis=1) > 2).sum() > np.isfinite(values).any(axis=1).sum() / 2:
        whole.table.note(f"{whole.table.name}: {attribute} is read as percentages.")
        scale = 100
    values /= scale
    blank = np.isnan(values) & ~hidden
    problem = f"{attribute} is only partly filled in: give every group, or leave them all blank"
    whole.flag(blank.any(axis=1) & ~(blank | hidden).all(axis=1), problem)
    whole.flag((values < 0).any(axis=1), f"a share of {attribute} is below 0")
    total = np.nansum(values, axis=1)
    whole.flag(total > 1 + SUM_SLACK, f"the groups of {attribute} add up to more than the whole")
    if hidden.any():
        taken, also_hidden = _other_groups(whole, {*names, *unnamed}, total, scale)
        each = (1 - total - taken).clip(0) / np.maximum(hidden.sum(axis=1) + also_hidden, 1)
        values = np.where(hidden & ~hidden.all(axis=1, keepdims=True), each[:, None], values)
    return values


def _other_groups(
    whole: Chunk, named: set[str], total: Floats, scale: int
) -> tuple[Floats, Floats]:
    """What the groups that were not asked for take of each row, and how many are suppressed.

    Suppressed cells share what is left of a row, so those groups matter. Their columns are the ones
    that fit into what is left of every row. A rank, or a frequency, does not.
    """
    taken, hidden = np.zeros((2, len(whole)))
    header, named = whole.table.header, set(map(canonical, named))
    others = [name for name in header if name not in named and header.count(name) == 1]
    # Columns that are suppressed somewhere are surely groups, so they are fitted first.
    read = [(name, replace(whole, problems={})) for name in others[:_MOST_OTHER_COLUMNS]]
    columns = [(Column.read(trial, name), trial) for name, trial in read]
    for column, trial in sorted(columns, key=lambda pair: not pair[0].suppressed.any()):
        shares = np.nan_to_num(column.values / scale)
        fits: Mask = (shares >= 0) & (total + taken + shares <= 1 + 1e-3)
        if fits.all() and not trial.problems:
            taken += shares
            hidden += column.suppressed
    return taken, hidden


def _by_group(
    shares: Floats, names: list[str], columns: Mapping[str, Sequence[str]], groups: Sequence[str]
) -> Floats:
    def of(group: str) -> Floats:
        if group not in columns:
            return np.asarray((1 - shares.sum(axis=1)).clip(0))
        return np.asarray(shares[:, list(map(names.index, columns[group]))].sum(axis=1))

    return np.column_stack(list(map(of, groups)))


def _counts(whole: Chunk, column: str) -> Floats:
    counts = np.nan_to_num(
        Column.read(whole.under(replace(whole.options, percent=False)), column).values
    )
    whole.flag(counts < 0, f"{column} is below 0")
    return counts


def _rows_by_key(whole: Chunk, key: str, values: Floats) -> dict[str, int]:
    rows: dict[str, int] = {}
    for row, text in enumerate(whole.texts(key)):
        earlier = rows.setdefault(exact_form(text), row) if text else row
        if earlier != row and not np.array_equal(values[earlier], values[row], equal_nan=True):
            place = whole.table.place(whole.lines[row])
            raise InputError(f"{place}: {text!r} was given other shares earlier")
    return rows


def _base(name: str, values: Floats, counts: Floats, rows: Mapping[str, int]) -> Floats:
    """The rows' mean, weighted by their counts. A row that is given twice counts once."""
    counted = [row for key, row in rows.items() if key not in _TOTALS]
    people = counts[counted] @ np.nan_to_num(values[counted])
    if not people.any():
        raise InputError(f"{name}: every count is blank or 0")
    return np.asarray(people / people.sum())
