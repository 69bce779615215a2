"""Hard labels that are sometimes wrong, as evidence."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import SUM_SLACK, Floats
from noisyrank._policy import MAX_GROUPS
from noisyrank.calibration import flip_matrix, group_sizes, posteriors
from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.evidence import Evidence
from noisyrank_connectors._evidence.shares import one_share
from noisyrank_connectors._tables import BLANKS, Chunk, open_table, whole_numbers

_REMEDY = "Map them with --label-map LABEL=GROUP, or leave them out with --skip-other-labels"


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

    def check_tells_sizes(self) -> None:
        """Raise if the labels are too noisy for the groups' sizes to be estimated from them."""
        group_sizes(self.rates, np.ones(len(self.labels)))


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


def label_form(text: str, known: Collection[str], spellings: Mapping[str, str]) -> str:
    """The group that a label stands for, if it can be told. `1.0` matches `1`, and `1` `01`."""
    form = canonical(text)
    if form not in spellings and form not in known:
        numbered = {n: name for name in (*known, *spellings) for n in whole_numbers(name)}
        form = next((numbered[n] for n in whole_numbers(form) if n in numbered), form)
    return spellings.get(form, form)


def read_labels(chunk: Chunk, column: str, known: Iterable[str]) -> list[str]:
    """Labels in the form that groups are stored in, and empty where there is none."""
    texts, names = chunk.texts(column), set(known)
    blanks = (BLANKS | {"nan"}) - names  # "None" may well be a group.
    forms = {text: label_form(text, names, chunk.options.label_map) for text in set(texts)}
    forms = {text: "" if form in blanks else form for text, form in forms.items()}
    return list(map(forms.__getitem__, texts))


def checked_labels(
    chunk: Chunk, column: str, groups: Iterable[str], refusals: Iterable[str] = ()
) -> list[str]:
    """Read labels, and flag any that names no group, unless those are to count as blank."""
    names = dict.fromkeys(map(canonical, groups))
    allowed = {*names, *map(canonical, refusals)}
    labels = read_labels(chunk, column, allowed)
    wrong = [bool(label) and label not in allowed for label in labels]
    if chunk.options.skip_other_labels:
        chunk.table.left_out[f"rows with another {column} were taken as unlabelled"] += sum(wrong)
    elif any(wrong):
        flag_other_labels(chunk, column, wrong, names)
    return ["" if bad else label for label, bad in zip(labels, wrong, strict=True)]


def flag_other_labels(
    chunk: Chunk, column: str, wrong: Iterable[bool], groups: Iterable[str], remedy: str = _REMEDY
) -> None:
    """In a table the error lists all the other labels. A document's shows only its own."""
    texts = chunk.texts(column)
    rows = list(itertools.compress(range(len(chunk)), wrong))
    for some in ([row] for row in rows) if chunk.table.holds_documents else [rows]:
        found = other_labels((texts[row] for row in some), remedy)
        for row in some:
            chunk.problems.setdefault(row, f"{column} is not one of {', '.join(groups)}. {found}")


def other_labels(found: Iterable[str], remedy: str = _REMEDY) -> str:
    """Word the error for unknown labels."""
    counts = Counter(found)
    shown = ", ".join(f"{shown_labels([text])} ({n:,})" for text, n in counts.most_common(8))
    rows = (
        "1 row has another label"
        if counts.total() == 1
        else f"{counts.total():,} rows have other labels"
    )
    return f"{rows}: {shown}. {remedy}"


def shown_labels(labels: Iterable[str]) -> str:
    """Labels for an error. Fractions are not quoted, as they may be P in the wrong column."""

    def shown(text: str) -> str:
        is_fraction = re.search(r"[.,]0*[1-9]", text) and not any(whole_numbers(text))
        return "a fraction" if is_fraction else " ".join(text[:30].split())

    return ", ".join(dict.fromkeys(map(shown, itertools.islice(labels, 8))))
