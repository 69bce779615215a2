"""Reads a column of labels: what people declare or confirm, or what a classifier guesses."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyrank_connectors._base import canonical
from noisyrank_connectors._evidence.packed_cells import listed_labels
from noisyrank_connectors._store import Said
from noisyrank_connectors._tables import BLANKS, Chunk, to_text, whole_numbers

_REFUSAL = re.compile(
    r"\b(prefers? not|rather not|declin|refus|cho?ose not|not disclosed|undisclosed"
    r"|(not|don.?t) (wish|want) to|(wish|want) not to)"
)
_YES = ("true", "yes", "y", "t", "1", "x", "on", "wahr", "vrai", "verdadero")
_NO = ("false", "no", "n", "f", "0", "off", "falsch", "faux", "falso")
_MOST_LISTED = 200


class ByDocument(tuple[Any, ...]):
    """The cells that the documents of one person have in a column of answers."""

    __slots__ = ()


@dataclass(frozen=True)
class LabelColumn:
    """One table's column, with the labels that it has shown so far which are no group."""

    name: str
    groups: Sequence[str]
    spellings: Mapping[str, str]
    refusals: Collection[str] = ()
    others: Counter[str] = field(default_factory=Counter)

    def read(self, chunk: Chunk) -> NDArray[np.uint8]:
        """Each row's group, from 1, or else BLANK, REFUSAL, OTHER or DISAGREEING."""
        cells = chunk.cells(self.name)
        keys = [cell if type(cell) is str or cell is None else repr(cell) for cell in cells]
        meanings, counts = dict[str | None, int](), Counter(keys)
        for key, cell in dict(zip(keys, cells, strict=True)).items():
            labels = {label: self._meaning(label) for label in self._labels(cell)}
            self.others.update({n: counts[key] for n, said in labels.items() if said == Said.OTHER})
            if isinstance(cell, ByDocument):
                meanings[key] = _across(set(map(self.said_in, cell)))
            else:
                meanings[key] = _together(set(labels.values()))
        return np.array(list(map(meanings.__getitem__, keys)), dtype=np.uint8)

    def said_in(self, cell: Any) -> int:
        return _together(set(map(self._meaning, self._labels(cell))))

    def summary(self) -> str:
        """All the other labels, and the ways to settle them."""
        if not self.others:
            return ""
        shown = [(_shown(text), count) for text, count in self.others.most_common(_MOST_LISTED)]
        quoted = [json.dumps(text, ensure_ascii=False) for text, _ in shown]
        return (
            f"{self.name} has {len(self.others):,} other labels: "
            f"{', '.join(f'{text} ({count:,})' for text, count in shown)}.\n"
            "Settle each in the source's configuration, as a group or so that nothing is guessed:\n"
            + "".join(f'  label_map.{text} = "GROUP"\n' for text in quoted)
            + f"  refusals = [{', '.join(quoted)}]\n"
            "Or give --label-map LABEL=GROUP, or --skip-other-labels"
        )

    def _labels(self, cell: Any) -> list[str]:
        """A multi-select gives a list, which a spreadsheet holds as text."""
        if isinstance(cell, list | tuple):
            return [label for each in cell for label in self._labels(each)]
        if isinstance(cell, Mapping):
            fields = ", ".join(f"{self.name}.{key}" for key in itertools.islice(cell, 10))
            return [f"an object, of which one field must be named: {fields}"] if cell else []
        if self._meaning(text := to_text(cell)) != Said.OTHER:
            return [text]
        parts = listed_labels(text)
        is_list = text == "[]" or (parts and Said.OTHER not in map(self._meaning, parts))
        return parts if is_list else [text]

    def _meaning(self, text: str) -> int:
        label = label_form(text, [*self.groups, *self.refusals], self.spellings)
        if label in self.groups:  # "None" may well be a group.
            return self.groups.index(label) + 1
        if label in self.refusals or _REFUSAL.search(label):
            return Said.REFUSAL
        return Said.BLANK if label in BLANKS or label == "nan" else Said.OTHER


def _together(said: set[int]) -> int:
    """Somebody who names two groups has answered, so nothing is guessed about them."""
    given = said - {Said.BLANK}
    if len(given) <= 1:
        return given.pop() if given else Said.BLANK
    return Said.OTHER if max(given) == Said.OTHER else Said.REFUSAL


def _across(said: set[int]) -> int:
    """A person's documents are seldom changed at once, so two groups there are not a refusal."""
    given = said - {Said.BLANK}
    if len(given) > 1 and max(given) < Said.OTHER:
        return Said.DISAGREEING
    return max(given, default=Said.BLANK)


def read_labels(
    chunk: Chunk, column: str, groups: Iterable[str], refusals: Collection[str] = ()
) -> NDArray[np.uint8]:
    """A label of no group is a problem, unless those are to be skipped. Then it is a refusal."""
    names = list(map(canonical, groups))
    reader = LabelColumn(column, names, chunk.options.label_map, refusals)
    if not chunk.options.skip_other_labels:
        said = chunk.table.surveys.setdefault((column, *names), reader).read(chunk)
        chunk.flag(said == Said.OTHER, f"{column} is not one of {', '.join(names)}")
        return np.asarray(said)
    is_other = (said := reader.read(chunk)) == Said.OTHER
    chunk.table.left_out[f"rows have another {column}, and count in no group"] += int(
        is_other.sum()
    )
    said[is_other] = Said.REFUSAL
    return said


def checked_labels(chunk: Chunk, column: str, groups: Iterable[str]) -> list[str]:
    """Each row's group, and an empty text where it has none."""
    names = dict(enumerate(map(canonical, groups), 1))
    return [names.get(said, "") for said in read_labels(chunk, column, names.values()).tolist()]


def read_opt_outs(chunk: Chunk, column: str) -> NDArray[np.uint8]:
    """REFUSAL, NOTHING, or UNHEARD for a blank. Any other cell is a problem."""
    said = _truth_column(column).read(chunk)
    chunk.flag(np.isin(said, [Said.OTHER, Said.REFUSAL]), f"{column} is neither true nor false")
    return np.select([said == 1, said == 2], [Said.REFUSAL, Said.NOTHING], Said.UNHEARD).astype(
        np.uint8
    )


def is_true(cell: Any) -> bool:
    return _truth_column("").said_in(cell) == 1


def _truth_column(name: str) -> LabelColumn:
    spellings = dict.fromkeys(_YES, "true") | dict.fromkeys(_NO, "false")
    return LabelColumn(name, ("true", "false"), spellings)


def label_form(text: str, known: Collection[str], spellings: Mapping[str, str]) -> str:
    """The group that a label stands for, if it can be told. `1.0` matches `1`, and `1` `01`."""
    form = canonical(text)
    if form not in spellings and form not in known and (numbers := list(whole_numbers(form))):
        numbered = {n: name for name in (*known, *spellings) for n in whole_numbers(name)}
        form = next((numbered[n] for n in numbers if n in numbered), form)
    return spellings.get(form, form)


def shown_labels(labels: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(map(_shown, itertools.islice(labels, 8))))


def _shown(text: str) -> str:
    """A label for an error. Fractions are not quoted, as they may be P in the wrong column."""
    is_fraction = re.search(r"[.,]0*[1-9]", text) and not any(whole_numbers(text))
    return "a fraction" if is_fraction else "".join(filter(str.isprintable, text[:300]))
