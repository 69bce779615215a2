"""Hard labels that are sometimes wrong, as evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK, Floats
from noisyrank._policy import MAX_GROUPS
from noisyrank.calibration import flip_matrix, posteriors
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.evidence import Evidence
from noisyrank_connectors._evidence.labels import checked_labels
from noisyrank_connectors._evidence.shares import one_share
from noisyrank_connectors._tables import Chunk, ReadOptions, open_table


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
        if len(rates) not in (1, len(names)):
            raise InputError("give one flip rate, or one for each group")
        return cls(names, names, flip_matrix(len(names), rates))

    @classmethod
    def read(cls, path: str | Path, encoding: str | None) -> "Confusion":
        """A row for each true group, named in the column `group`, and a column for each label."""
        with open_table(path, ["group"], ReadOptions(encoding)) as table:
            whole = table.whole(MAX_GROUPS)
        groups = tuple(map(canonical, whole.texts("group")))
        # A column with no digits at all holds comments, and is skipped.
        others = (name for name in table.header if name and name != "group")
        labels = tuple(n for n in others if any(map(str.isdigit, "".join(whole.texts(n)))))
        if not labels or len(set(groups) - {""}) < max(len(groups), 2):
            raise InputError(f"{path} needs a column for each label, and a row for each group")
        cells = np.column_stack([whole.numbers(label, required=True) for label in labels])
        totals = cells.sum(axis=1)
        counts = (cells % 1 == 0).all(axis=1) & (totals > 0)
        wrong = (cells < 0).any(axis=1) | ~(counts | (abs(totals - 1) <= SUM_SLACK))
        whole.flag(wrong, "a row must hold counts, or rates that add up to 1")
        whole.check()
        return cls(groups, labels, cells / totals[:, None])


@dataclass(frozen=True)
class NoisyLabels(Evidence):
    """By Bayes' rule, as if the groups were of equal size. The source's factors correct that."""

    attribute: str
    groups: tuple[str, ...]
    column: str
    confusion: Confusion

    @classmethod
    def of(cls, attribute: str, groups: tuple[str, ...], column: str, confusion: Confusion) -> Self:
        if groups and set(groups) != set(confusion.groups):
            raise InputError(
                f"the confusion file of {attribute} has the groups {', '.join(confusion.groups)}, "
                f"and not {', '.join(groups)}"
            )
        return cls(attribute, groups or confusion.groups, column, confusion)

    @property
    def columns(self) -> list[str]:
        return [self.column]

    @property
    def base(self) -> Floats:
        return np.full(len(self.groups), 1 / len(self.groups))

    def probabilities(self, chunk: Chunk) -> Floats:
        known = self.confusion.labels
        rates = self.confusion.rates[list(map(self.confusion.groups.index, self.groups))]
        rows = np.vstack([posteriors(rates, self.base), [np.nan] * len(self.groups)])
        number = {label: at for at, label in enumerate([*known, ""])}
        return rows[[number[label] for label in checked_labels(chunk, self.column, known)]]


@dataclass(frozen=True)
class Confident(Evidence):
    """A label with its probability. The other groups share the rest equally."""

    attribute: str
    groups: tuple[str, ...]
    column: str
    confidence: str

    @property
    def columns(self) -> list[str]:
        return [self.column, self.confidence]

    def probabilities(self, chunk: Chunk) -> Floats:
        labels = np.array(checked_labels(chunk, self.column, self.groups), dtype=str)
        named, sure = labels[:, None] == np.array(self.groups), one_share(chunk, self.confidence)
        chunk.flag((labels != "") & np.isnan(sure), f"{self.column} has no {self.confidence}")
        sure = np.where(named.any(axis=1), sure, np.nan)[:, None]
        return np.where(named, sure, (1 - sure) / (len(self.groups) - 1))
