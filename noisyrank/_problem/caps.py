"""`max_per`: at most so many of the top n for each value of a field, such as a firm."""

import functools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._errors import InputError
from noisyrank._policy import Policy

Fields = Mapping[str, Iterable[Any]]
"""For each field, each item's value. That may be None, or a list of several."""
_NO_LIMIT = 2**30
_MOST_ROWS = 100
"""The LP has a row for this many values, those that fill up first. `mended` sees to the others."""


@dataclass(frozen=True)
class Caps:
    """Only values that have more items than their cap are kept. They are numbered from 1."""

    values: Indices = field(repr=False)
    """Each item's values, padded with 0, (m, the most that any has)."""
    room: Indices
    """How many more items of each value the top n may have."""
    is_overfull: bool
    """Whether the held items alone break a cap."""

    @classmethod
    def of(cls, fields: Fields | None, policy: Policy, items: Indices, held: Mask) -> Self | None:
        """`items` puts the caller's rows in order. None if no cap can be reached.

        The items that are `held` in the top n use up room, and are then treated as having no value.
        """
        rows: list[list[int]] = [[] for _ in items]
        limits = [_NO_LIMIT]
        for name, most in policy.max_per.items():
            column = _column(fields, name, len(items))
            numbers = {}
            for value, count in Counter(v for at in items.tolist() for v in column[at]).items():
                if count > most:
                    numbers[value] = len(limits)
                    limits.append(most)
            for row, at in zip(rows, items.tolist(), strict=True):
                row += (numbers[value] for value in column[at] if value in numbers)
        if len(limits) == 1:
            return None
        width = max(map(len, rows))
        values = np.array([row + [0] * (width - len(row)) for row in rows], dtype=np.intp)
        placed = np.flatnonzero(held[: policy.top_n])
        room = limits - np.bincount(values[placed].ravel(), minlength=len(limits))
        values[placed] = 0
        return cls(values, np.maximum(room, 0), bool(room.min() < 0))

    def renumbered(self, order: Indices) -> Self:
        return replace(self, values=self.values[order])

    def without(self, item: int) -> Self:
        """These caps, and one more that leaves no room for that item."""
        own = np.zeros(len(self.values), dtype=np.intp)
        own[item] = len(self.room)
        return replace(self, values=np.column_stack([self.values, own]), room=np.r_[self.room, 0])

    def kept_by(self, tops: Indices) -> Mask:
        """Whether each of some rankings, (rankings, n), keeps every cap."""
        offsets = len(self.room) * np.arange(len(tops))[:, None, None]
        cells = (self.values[tops] + offsets).ravel()
        counts = np.bincount(cells, minlength=len(tops) * len(self.room))
        return np.asarray((counts.reshape(len(tops), -1) <= self.room).all(axis=1))

    def first_allowed(self, candidates: Iterable[int], count: int) -> list[int]:
        """Take each candidate for whom there is room, until there are `count`."""
        room, taken = self.room.tolist(), list[int]()
        for item in candidates:
            if len(taken) == count:
                break
            own = self._lists[item]
            if all(room[value] for value in own):
                taken.append(item)
                for value in own:
                    room[value] -= 1
        return taken

    def mended(self, top: list[int], held: Mask, spares: list[int]) -> list[int] | None:
        """Give the places of those over a cap to the first `spares` that fit, if enough do."""
        staying_first = sorted(top, key=lambda item: not held[item])
        ranked = set(top)
        others = (item for item in spares if item not in ranked)
        taken = self.first_allowed([*staying_first, *others], len(top))
        if len(taken) < len(top):
            return None
        newcomers = (item for item in taken if item not in ranked)
        kept = set(taken)
        return [item if item in kept else next(newcomers) for item in top]

    def replacements(self, top: Indices, others: Indices) -> Mask:
        """Which of `others` may take the place of each item of `top`, (n, others)."""
        has = np.zeros((len(top), len(self.room)), dtype=bool)
        np.put_along_axis(has, self.values[top], True, axis=1)
        is_open = has | (has.sum(axis=0) < self.room)
        return np.asarray(is_open[:, self.values[others]].all(axis=2))

    @functools.cached_property
    def rows(self) -> tuple[Floats, Floats]:
        """For the LP: which items have each value, (m, values), and each value's room."""
        members = np.zeros((len(self.values), min(len(self.room), _MOST_ROWS + 1)))
        listed = np.where(self.values < members.shape[1], self.values, 0)
        np.put_along_axis(members, listed, 1, axis=1)
        return members[:, 1:], self.room[1 : members.shape[1]].astype(np.float64)

    def excess(self, fractions: Floats) -> float:
        """How many items a fractional ranking has over the caps that the LP knows."""
        members, room = self.rows
        return float(np.maximum(fractions.sum(axis=1) @ members - room, 0).sum())

    @functools.cached_property
    def _lists(self) -> list[list[int]]:
        return [list(filter(None, row)) for row in self.values.tolist()]


def _column(fields: Fields | None, name: str, items: int) -> list[tuple[Hashable, ...]]:
    if fields is None or name not in fields:
        raise InputError(f"max_per caps {name}, so give each item's value: fields={{{name!r}: …}}")
    try:
        column = list(map(distinct_values, fields[name]))
    except TypeError:
        raise InputError(
            f"fields[{name!r}] must have a text, a number or a list of them for each item"
        ) from None
    if len(column) != items:
        raise InputError(f"fields[{name!r}] has {len(column)} values, but there are {items} items")
    return column


def distinct_values(cell: Any) -> tuple[Hashable, ...]:
    """An item with none is not capped, and one with several counts towards each."""
    if isinstance(cell, str):
        return (cell,) if cell else ()
    if isinstance(cell, list | tuple | set | np.ndarray):
        return tuple(dict.fromkeys(value for each in cell for value in distinct_values(each)))
    is_blank = cell is None or (isinstance(cell, float) and math.isnan(cell))
    return () if is_blank else tuple({cell})
