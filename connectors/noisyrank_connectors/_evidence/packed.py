"""All of an attribute's probabilities in one cell, as a list or a dictionary."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.evidence import Evidence
from noisyrank_connectors._evidence.labels import label_form, shown_labels
from noisyrank_connectors._evidence.packed_cells import Unpacked, listed_labels, unpacked
from noisyrank_connectors._evidence.shares import Column, complete_shares, read_scores
from noisyrank_connectors._tables import Chunk, Table

_TOO_MANY_FOR_CHANCE = 30
"""A list that is sorted in this many rows is refused."""


@dataclass(frozen=True)
class Packed(Evidence):
    attribute: str
    groups: tuple[str, ...]
    """In the order of a list's entries. Cells that name their own may leave this empty."""
    column: str
    labels: str | None = None
    """The column that names each list's entries, as zero-shot classifiers write it. If this is
    None, one is looked for. If it is empty, there is none."""

    @property
    def columns(self) -> list[str]:
        return [self.column, *filter(None, [self.labels])]

    @property
    def optional_columns(self) -> list[str]:
        return (
            [] if self.labels is not None else [re.sub(r"[^.:]*$", "labels", self.column, count=1)]
        )

    @property
    def parts(self) -> dict[str, str]:
        """Each group's column, as a format that nests would name it."""
        return {group: f"{self.column}:{group}" for group in self.groups}

    def settled(self, table: Table) -> "Packed":
        prefix = f"{canonical(self.column)}:"
        opened = [name for name in table.header if name.startswith(prefix)]
        if opened and not table.holds_documents:
            return _Opened.of(self, [name.removeprefix(prefix) for name in opened], table)
        settled = self if self.labels is not None else replace(self, labels=self._beside(table))
        settled = settled if settled.groups else settled._named_by(table)
        settled._check_unsorted(table)
        return settled

    def probabilities(self, chunk: Chunk) -> Floats:
        parted = self._parted(chunk)
        columns = [Column.read(parted, name) for name in self.parts.values()]
        return complete_shares(chunk, self.attribute, columns)

    def scores(self, chunk: Chunk) -> dict[str, Floats]:
        values = read_scores(self._parted(chunk), list(self.parts.values()))
        return dict(zip(self.groups, values.T, strict=True))

    def _beside(self, table: Table) -> str:
        """The column whose cells name the entries of ours, or else an empty name."""
        if table.holds_documents:
            return self.optional_columns[0]
        found = [name for name in table.header if re.search(r"(^|[:_ ])(labels|classes)$", name)]
        if len(found) > 1:
            raise InputError(
                f"{table.name}: {' and '.join(found)} could each name the entries of "
                f"{self.column}. Choose with --packed-labels {self.attribute}=COLUMN"
            )
        return found[0] if found else ""

    def _named_by(self, table: Table) -> Self:
        """Take the groups from the first cell that is not blank."""
        names: list[str] = []
        if chunk := table.peek():
            first = next(filter(None, self._cells(chunk)), None)
            spellings = table.options.label_map
            if isinstance(first, dict):
                names = [label_form(key, (), spellings) for key in first]
        if len(set(names)) < max(len(names), 2):
            raise InputError(
                f"{table.name}: {self.column} does not begin with a dictionary, so it needs its "
                f"groups: --groups {self.attribute}=A,B"
            )
        return replace(self, groups=tuple(names))

    def _check_unsorted(self, table: Table) -> None:
        if (chunk := table.peek()) is None:
            return
        in_order = np.array([isinstance(cell, list) for cell in self._cells(chunk)])
        values = np.column_stack(list(self.scores(chunk).values()))[in_order]
        steps = np.diff(values[~np.isnan(values).any(axis=1)], axis=1)
        steps = steps[(steps != 0).any(axis=1)]
        if len(steps) == 0 or not ((steps <= 0).all() or (steps >= 0).all()):
            return
        cause = (
            f"{table.name}: {self.column} is sorted in each of the first {len(steps):,} rows, so "
            f"it may not be in the order {', '.join(self.groups)}. If the classifier sorts its "
            f"output, name the column of its labels with --packed-labels {self.attribute}=COLUMN"
        )
        if len(steps) >= _TOO_MANY_FOR_CHANCE:
            raise InputError(f"{cause}. If not, give each group a column of its own")
        table.note(f"{cause}.")

    def _cells(self, chunk: Chunk) -> Iterable[Unpacked]:
        cells = map(unpacked, chunk.cells(self.column))
        if not self.labels:
            return cells
        # Among documents the column is only a guess, so each shows for itself whether it has it.
        is_optional = chunk.table.holds_documents
        pairs = zip(cells, map(listed_labels, chunk.cells(self.labels)), strict=True)
        return (cell if is_optional and not names else _named(cell, names) for cell, names in pairs)

    def _parted(self, chunk: Chunk) -> Chunk:
        """The same rows, with a column for each of `parts`."""
        rows = []
        for row, cell in enumerate(self._cells(chunk)):
            entries = self._entries(cell, chunk.options.label_map)
            if entries is None:
                chunk.problems.setdefault(row, self._problem(cell))
            rows.append(entries or [None] * len(self.groups))
        return chunk.of(dict(zip(self.parts.values(), zip(*rows, strict=True), strict=True)))

    def _entries(self, cell: Unpacked, spellings: Mapping[str, str]) -> list[Any] | None:
        """The numbers in the order of the groups. Empty for a blank, and None for a bad cell."""
        if cell and isinstance(cell, dict):
            named = {label_form(key, self.groups, spellings): p for key, p in cell.items()}
            is_whole = named.keys() == set(self.groups) and len(named) == len(cell)
            return [named[group] for group in self.groups] if is_whole else None
        return list(cell) if cell is not None and len(cell) in (0, len(self.groups)) else None

    def _problem(self, cell: Unpacked) -> str:
        wanted = ", ".join(self.groups)
        problem = f"{self.column} is not a list or dictionary with a number for {wanted}"
        if cell and isinstance(cell, dict):
            return f"{problem}. It has {shown_labels(cell)}: map them with --label-map LABEL=GROUP"
        return problem


@dataclass(frozen=True)
class _Opened(Packed):
    """A dictionary that a format which nests has made into columns already."""

    keys: tuple[str, ...] = ()
    """Each group's key in it."""

    @classmethod
    def of(cls, packed: Packed, keys: list[str], table: Table) -> Self:
        by_group = {label_form(key, packed.groups, table.options.label_map): key for key in keys}
        groups = packed.groups or tuple(by_group)
        if len(groups) < 2 or not by_group.keys() >= set(groups):
            raise InputError(
                f"{table.name}: {packed.column} has {shown_labels(keys)}, and not "
                f"{', '.join(groups) or 'two groups'}: map them with --label-map LABEL=GROUP"
            )
        return cls(packed.attribute, groups, packed.column, "", tuple(by_group[g] for g in groups))

    @property
    def columns(self) -> list[str]:
        return [f"{self.column}:{key}" for key in self.keys]

    def settled(self, table: Table) -> Self:
        return self

    def _parted(self, chunk: Chunk) -> Chunk:
        return chunk.of(dict(zip(self.parts.values(), map(chunk.cells, self.columns), strict=True)))


def _named(cell: Unpacked, labels: list[str]) -> Unpacked:
    if not (cell and isinstance(cell, list)):
        return cell
    return (
        dict(zip(labels, cell, strict=True))
        if len(set(labels)) == len(labels) == len(cell)
        else None
    )
