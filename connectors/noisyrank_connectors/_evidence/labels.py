"""Hard labels that are sometimes wrong, as evidence."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK, Floats
from noisyrank._policy import MAX_GROUPS
from noisyrank.calibration import flip_matrix, group_sizes, posteriors
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables import BLANKS, Chunk, Table, open_table


@dataclass(frozen=True)
class Confusion:
    groups: tuple[str, ...]
    labels: tuple[str, ...]
    rates: Floats
    """The chance that a member of each group gets each label."""

    @classmethod
    def of_flips(cls, groups: Sequence[str], rates: Sequence[float]) -> "Confusion":
        """Randomised response, with one rate for everybody or one for each group."""
        names = tuple(map(canonical, groups))
        if len(set(names)) < max(len(names), 2):
            raise InputError("a flip rate needs two or more different groups: add --groups")
        if len(rates) not in (1, len(names)) or not all(0 <= rate <= 1 for rate in rates):
            raise InputError("give one flip rate between 0 and 1, or one for each group")
        return cls(names, names, flip_matrix(len(names), rates))

    @classmethod
    def read(cls, path: str | Path) -> "Confusion":
        """A row for each true group, named in the column `group`, and a column for each label."""
        groups, rows = list[str](), list[Floats]()
        with open_table(path, ["group"]) as table:
            labels = tuple(name for name in table.header if name and name != "group")
            for chunk in table:
                # A column without a single digit is somebody's remarks.
                labels = tuple(n for n in labels if any(map(str.isdigit, "".join(chunk.texts(n)))))
                groups += map(canonical, chunk.texts("group"))
                if len(groups) > MAX_GROUPS or not labels:
                    raise InputError(f"{path} needs label columns, and at most {MAX_GROUPS} groups")
                cells = np.column_stack([chunk.numbers(label, required=True) for label in labels])
                totals = cells.sum(axis=1)
                counts = (cells % 1 == 0).all(axis=1) & (totals > 0)
                wrong = (cells < 0).any(axis=1) | ~(counts | (abs(totals - 1) <= SUM_SLACK))
                chunk.flag(wrong, "a row must hold counts, or rates that add up to 1")
                chunk.check()
                rows.append(cells / totals[:, None])
        if len(set(groups) - {""}) < max(len(groups), 2):
            raise InputError(f"{path} needs one row for each of two or more different groups")
        return cls(tuple(groups), labels, np.vstack(rows))

    def sizes(self, table: Table, column: str) -> Floats:
        """The groups' true shares, from the labels in a table."""
        seen = Counter(
            label for chunk in table for label in read_labels(chunk, column, self.labels)
        )
        if not any(seen[label] for label in self.labels):
            raise InputError(f"{table.name}: no {column} is one of {', '.join(self.labels)}")
        return group_sizes(self.rates, [seen[label] for label in self.labels])


@dataclass(frozen=True)
class NoisyLabels:
    attribute: str
    column: str
    confusion: Confusion
    sizes: Floats

    @property
    def groups(self) -> tuple[str, ...]:
        return self.confusion.groups

    @property
    def columns(self) -> list[str]:
        return [self.column]

    def probabilities(self, chunk: Chunk) -> Floats:
        known = self.confusion.labels
        rows = np.vstack(
            [posteriors(self.confusion.rates, self.sizes), [np.nan] * len(self.groups)]
        )
        number = {label: at for at, label in enumerate([*known, ""])}
        picked = np.array(
            [number.get(label, -1) for label in read_labels(chunk, self.column, known)]
        )
        chunk.flag(picked < 0, f"{self.column} is not one of {', '.join(known)}")
        return np.asarray(rows[picked])


def read_labels(chunk: Chunk, column: str, known: Iterable[str]) -> list[str]:
    """Labels in the form that groups are stored in, and empty where there is none."""
    texts = chunk.texts(column)
    forms = {text: canonical(text) for text in set(texts)}
    blanks = BLANKS - set(known)  # "None" may well be a group.
    return ["" if forms[text] in blanks else forms[text] for text in texts]
