"""Known groups, for measuring. Nothing that ranks for real ever sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence import read_labels
from noisyrank_connectors._tables import Chunk, ReadOptions, open_table

Labels = Mapping[str, Sequence[str]]
"""For each attribute that has them, every item's group, or an empty text."""


def checked_labels(chunk: Chunk, column: str, groups: Sequence[str]) -> list[str]:
    names = set(map(canonical, groups))
    labels = read_labels(chunk, column, names)
    wrong = [bool(label) and label not in names for label in labels]
    chunk.flag(wrong, f"{column} is not one of {', '.join(groups)}")
    return labels


def one_hot(labels: Labels, policy: Policy) -> Floats:
    """(items, the policy's columns)."""
    blank = [""] * len(next(iter(labels.values())))
    members = np.column_stack(
        [
            np.array(labels.get(canonical(attribute), blank), dtype=str) == canonical(group)
            for attribute, groups in policy.targets.items()
            for group in groups
        ]
    )
    return members.astype(np.float64)


@dataclass(frozen=True)
class TrueLabels:
    """A table with the column `id`, and a column of group names for each attribute."""

    rows: Mapping[str, int] = field(repr=False)
    values: Floats = field(repr=False)
    """Its last row, all 0, is for ids that the table lacks."""

    @classmethod
    def read(cls, path: str | Path, policy: Policy, options: ReadOptions | None = None) -> Self:
        rows, parts = dict[str, int](), list[Floats]()
        with open_table(path, ["id"], options) as table:
            present = [name for name in policy.targets if name in table] or [*policy.targets]
            for chunk in table:
                labels = {
                    canonical(name): checked_labels(chunk, name, list(policy.targets[name]))
                    for name in present
                }
                parts.append(one_hot(labels, policy))
                start, ids = sum(map(len, parts[:-1])), chunk.ids("id")
                first = [rows.setdefault(name, start + at) for at, name in enumerate(ids)]
                if first != list(range(start, start + len(ids))):
                    differs = (np.vstack(parts)[first] != parts[-1]).any(axis=1)
                    chunk.flag(differs, "the id was given another label earlier")
                chunk.check()
        if not rows:
            raise InputError(f"{path} has a header but no rows")
        return cls(rows, np.vstack([*parts, np.zeros(len(policy.columns))]))

    def of(self, ids: Sequence[str]) -> Floats:
        return self.values[[self.rows.get(name, -1) for name in ids]]
