"""A table from keys, such as surnames, to the groups' shares, read as its publisher gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._config import LookupSettings
from noisyrank_connectors._evidence.keys import OTHER_NAMES, Keys, exact_form
from noisyrank_connectors._evidence.lookup_values import (
    are_counts,
    as_shares,
    check_not_likelihoods,
    check_points,
)
from noisyrank_connectors._evidence.shares import Column, shares_in_order
from noisyrank_connectors._tables import Chunk, ReadOptions, open_table

_MAX_ROWS = 2_000_000
_TOTALS = {"total", "totals", "grand total"}
_Columns = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class LookupTable:
    column: str
    """The documents' field that holds the key."""
    keys: Keys = field(repr=False)
    rows: Floats = field(repr=False)
    """Each key's shares, among the groups asked for. The three last are for the marks of `Keys`."""
    base: Floats | None
    """The groups' shares in the table's population, if it says how many have each key."""
    notes: Sequence[str]


def read_lookup_table(
    settings: LookupSettings,
    attribute: str,
    groups: Sequence[str],
    options: ReadOptions,
    first_base: Floats | None,
) -> LookupTable:
    """A table may have more groups than are asked for. Its rows are then shares among those."""
    key, count = settings.key or settings.field, settings.count or "count"
    options = replace(options, encoding=settings.encoding, header=settings.header, sheet=None)
    with open_table(settings.table, [key], options) as table:
        if key not in table:
            raise InputError(
                f"{table.name} has no column named {key}: name its column of keys with "
                "--lookup-key, or with `key` in the configuration. `header` can supply one"
            )
        whole = table.whole(_MAX_ROWS)
    columns = _columns(whole, settings, attribute, groups)
    if not any(names[0] in table for names in columns.values()):
        whole, columns = _widened(whole, key, count, columns, groups)
        settings = settings.model_copy(update={"holds": "counts", "count": None})
    counts = None
    if settings.count or count in whole.table:
        check_points(whole, [count])
        counts = np.nan_to_num(Column.read(whole.under(ReadOptions()), count).values)
        whole.flag(counts < 0, f"{count} is below 0")
    values, counts = _values(whole, settings, attribute, groups, columns, counts)
    whole.check()
    rows = _rows_by_key(whole, key, values)
    base = shares_in_order(settings.base, groups) if settings.base else None
    if settings.holds == "likelihoods":
        if (base := first_base if base is None else base) is None:
            raise InputError(f"{table.name} holds likelihoods, so its look-up needs a `base`")
        values = values * base
    elif base is None and counts is not None:
        base = _base(table.name, values, counts, rows)
    with np.errstate(invalid="ignore"):  # A key that none of these groups has is not found.
        values = values / values.sum(axis=1, keepdims=True)
    unknown = np.full(len(groups), np.nan)
    marked = values[rows[OTHER_NAMES]] if OTHER_NAMES in rows else unknown, unknown, unknown
    return LookupTable(settings.field, Keys(rows), np.vstack([values, *marked]), base, table.notes)


def _columns(
    whole: Chunk, settings: LookupSettings, attribute: str, groups: Sequence[str]
) -> _Columns:
    """Each group's columns. One group may have none, and then takes what the others leave."""
    own = {canonical(g): [n] if isinstance(n, str) else n for g, n in settings.columns.items()}
    return {g: [f"{attribute}:{g}"] for g in groups if f"{attribute}:{g}" in whole.table} | own


def _widened(
    whole: Chunk, key: str, count: str, columns: _Columns, groups: Sequence[str]
) -> tuple[Chunk, _Columns]:
    """From a row for each key and group to a column for each group. Repeats, as by year, add up."""
    spellings = {canonical(name): group for group, names in columns.items() for name in names}
    spellings = {group: group for group in groups} | dict(whole.options.label_map) | spellings
    meanings = (_as_groups(cells, spellings) for cells in whole.columns)
    found = next((each for each in meanings if set(groups) <= set(each)), None)
    if found is None or count not in whole.table:
        raise InputError(
            f"{whole.table.name} has neither a column for each of {', '.join(groups)}, nor one "
            "that lists them beside a `count`. Name them with --column, or with `columns`"
        )
    keys, counts = list(map(exact_form, whole.texts(key))), whole.numbers(count, required=True)
    check_points(whole, [count])
    whole.check()
    if others := found.count(""):
        whole.table.note(f"{whole.table.name}: {others:,} rows are of other groups, and left out.")
    names, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    wide = {f":{g}": np.bincount(rows, counts * (np.array(found) == g)).tolist() for g in groups}
    some = replace(whole, lines=[whole.lines[row] for row in first])
    return some.of({key: names.tolist(), **wide}), {group: [f":{group}"] for group in groups}


def _as_groups(cells: Sequence[object], spellings: Mapping[str, str]) -> list[str]:
    groups = {
        text: spellings.get(canonical(text)) or spellings.get(canonical(text).rstrip("."), "")
        for text in set(map(str, cells))
    }
    return [groups[str(cell)] for cell in cells]


def _values(
    whole: Chunk,
    settings: LookupSettings,
    attribute: str,
    groups: Sequence[str],
    columns: _Columns,
    counts: Floats | None,
) -> tuple[Floats, Floats | None]:
    """Each group's fraction of each row, and how many people each row is, if that is known."""
    names = [name for each in columns.values() for name in each]
    read, rest = [Column.read(whole, n) for n in names], [g for g in groups if g not in columns]
    shares = np.column_stack([column.values for column in read])
    whole.flag((shares < 0).any(axis=1), f"a value of {attribute} is below 0")
    is_guessed = not (settings.holds or whole.options.percent)
    is_counted = settings.holds == "counts" or (
        is_guessed and are_counts(read, has_rest=bool(rest))
    )
    can_take_rest = settings.holds != "likelihoods" and not (is_counted and counts is None)
    if len(rest) > can_take_rest:
        raise InputError(
            f"{whole.table.name} has no column named {attribute}:{rest[0]}. Name each group's "
            "column with --column, or with `columns` in the configuration"
        )
    if is_counted:
        check_points(whole, names)
        counts = np.maximum(np.nansum(shares, axis=1), 0 if counts is None else counts)
        shares = np.nan_to_num(shares) / np.where(counts, counts, np.nan)[:, None]
    elif settings.holds != "likelihoods":
        shares, totals = as_shares(whole, read, attribute, {*names, settings.key or settings.field})
        if not settings.holds and len(names) > 1:
            check_not_likelihoods(whole.table.name, totals, has_rest=bool(rest))
    own = {g: shares[:, list(map(names.index, each))].sum(axis=1) for g, each in columns.items()}
    left = (1 - shares.sum(axis=1)).clip(0)
    return np.column_stack([own.get(group, left) for group in groups]), counts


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
