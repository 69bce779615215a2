"""Hard labels that are sometimes wrong, as evidence."""

import itertools
import re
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
from noisyrank_connectors._evidence.shares import one_share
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
                # A column with no digits at all holds comments, and is skipped.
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
            found = other_labels(label for label in seen.elements() if label)
            raise InputError(
                f"{table.name}: no {column} is one of {', '.join(self.labels)}. {found}"
            )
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
            [number.get(label, -1) for label in checked_labels(chunk, self.column, known)]
        )
        return np.asarray(rows[picked])


@dataclass(frozen=True)
class Confident:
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


def read_labels(chunk: Chunk, column: str, known: Iterable[str]) -> list[str]:
    """Labels in the form that groups are stored in, and empty where there is none."""
    texts, spellings = chunk.texts(column), chunk.table.options.label_map
    forms = {text: spellings.get(form := canonical(text), form) for text in set(texts)}
    blanks = BLANKS - set(known)  # "None" may well be a group.
    return ["" if forms[text] in blanks else forms[text] for text in texts]


def checked_labels(chunk: Chunk, column: str, groups: Iterable[str]) -> list[str]:
    """Read labels, and flag any that names no group, unless those are to count as blank."""
    names = dict.fromkeys(map(canonical, groups))
    labels = read_labels(chunk, column, names)
    wrong = [bool(label) and label not in names for label in labels]
    if chunk.table.options.skip_other_labels:
        chunk.table.left_out[f"rows with another {column} were taken as unlabelled"] += sum(wrong)
    elif any(wrong):
        found = itertools.compress(chunk.texts(column), wrong)
        chunk.flag(wrong, f"{column} is not one of {', '.join(names)}. {other_labels(found)}")
    return ["" if bad else label for label, bad in zip(labels, wrong, strict=True)]


def other_labels(found: Iterable[str]) -> str:
    """Word the error for unknown labels. Decimals are not quoted, as they may be P."""
    counts = Counter(found)
    shown = (
        f"{' '.join(text[:30].split())} ({n:,})"
        for text, n in counts.most_common(8)
        if not re.search(r"[.,]\d", text)
    )
    return (
        f"{counts.total():,} rows have other labels: {', '.join(shown) or 'numbers'}. Map them "
        "with --label-map LABEL=GROUP, or leave them out with --skip-other-labels"
    )
