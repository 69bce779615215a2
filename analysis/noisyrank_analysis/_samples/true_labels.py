"""Known groups, for measuring. Nothing that ranks for real ever sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence import WEIGHT, check_is_sample, checked_labels
from noisyrank_connectors._tables import Frame, ReadOptions, open_table

Labels = Mapping[str, Sequence[str]]
"""For each attribute that has them, every item's group, or an empty text."""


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
    weights: Floats | None = field(default=None, repr=False)
    """For each row, one over its chance of having been picked, if `noisyrank label` picked it."""
    notes: Sequence[str] = ()

    @classmethod
    def read(
        cls, path: str | Path | Frame, policy: Policy, options: ReadOptions | None = None
    ) -> Self:
        rows, parts, weights = dict[str, int](), list[Floats](), list[Floats]()
        with open_table(path, ["id"], options) as table:
            check_is_sample(table)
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
                if WEIGHT in table:
                    weights.append(chunk.numbers(WEIGHT, required=True))
                    chunk.flag(weights[-1] < 1, f"{WEIGHT} must be 1 or more")
                chunk.check()
        if not rows:
            raise InputError(f"{table.name} has a header but no rows")
        return cls(
            rows,
            np.vstack([*parts, np.zeros(len(policy.columns))]),
            np.concatenate([*weights, [1]]) if weights else None,
            table.remarks(),
        )

    def of(self, ids: Sequence[str]) -> Floats:
        return self.values[[self.rows.get(name, -1) for name in ids]]

    def weights_of(self, ids: Sequence[str]) -> Floats | None:
        return None if self.weights is None else self.weights[[self.rows.get(n, -1) for n in ids]]
