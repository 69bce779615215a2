"""Which columns of a table mean what."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import canonical, id_problems
from noisyrank_connectors._evidence.calibrators import Calibrated
from noisyrank_connectors._evidence.evidence import Evidence, Given
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.shares import Column
from noisyrank_connectors._store import Batch, Schema
from noisyrank_connectors._tables import Chunk, Table


@dataclass(frozen=True)
class Columns:
    """By default the columns are `id` and one `attribute:group` for each group."""

    id: str = "id"
    index: str | None = None
    """For collections keyed by index and id."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The column of each `attribute:group` that goes by another name."""
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """An attribute's groups, where one of them has no column."""
    evidence: Sequence[Evidence] = ()
    """Attributes that are worked out from something other than probabilities."""

    @property
    def expected(self) -> list[str]:
        """Names that mark a row as the header."""
        read = [column for source in self.evidence for column in source.columns]
        return [self.id, *self.renamed.values(), *read, *filter(None, [self.index])]

    def reader(self, table: Table) -> "RowReader":
        derived = [_fitted(source, table) for source in self.evidence]
        if opened := [e for e in derived if isinstance(e, Packed) and e.was_opened(table)]:
            # A format that nests has made columns of the dictionary already.
            named = {f"{e.attribute}:{g}": f"{e.column}:{g}" for e in opened for g in e.groups}
            rest = [source for source in derived if source not in opened]
            return replace(self, renamed={**self.renamed, **named}, evidence=rest).reader(table)
        evidence = [*self._given(table), *derived]
        attributes = [source.attribute for source in evidence]
        if not attributes:
            table.position(self.id)
            raise InputError(
                f"{table.name} has no columns of probabilities. Name them like gender:woman, "
                "or map them with --column gender:woman=NAME"
            )
        if len(set(attributes)) < len(attributes):
            raise InputError(f"an attribute is given twice, among {', '.join(attributes)}")
        for column in (column for source in evidence for column in source.columns):
            table.position(column)
        return RowReader(self, evidence)

    def _given(self, table: Table) -> Iterator[Given]:
        """`attribute:group` columns, but those of attributes that other settings account for."""
        declared = {canonical(a): tuple(map(canonical, g)) for a, g in self.groups.items()}
        renamed = {canonical(name): column for name, column in self.renamed.items()}
        taken = set(map(canonical, self.expected))
        derived = {source.attribute for source in self.evidence}
        named = {c: c for c in table.header if c not in taken and c.split(":")[0] not in derived}
        sources: dict[str, dict[str, str]] = {
            attribute: {} for attribute in declared if attribute not in derived
        }
        for name, column in (named | renamed).items():
            attribute, _, group = name.partition(":")
            # "Unnamed: 0" is the row number that pandas leaves behind.
            if attribute and group and attribute != "unnamed":
                sources.setdefault(attribute, {})[group] = column
            elif name in renamed:
                raise InputError(f"{name!r} must be an attribute and a group, like gender:woman")
        guessed = [
            a
            for a in sources
            if a not in declared and not any(r.startswith(f"{a}:") for r in renamed)
        ]
        others = [a for a in guessed if table.nested and not _holds_shares(table, sources[a])]
        for attribute in others if len(others) < len(sources) + len(derived) else ():
            table.note(f"{table.name}: {attribute} holds no probabilities, so it was passed over.")
            del sources[attribute]
        for attribute, columns in sources.items():
            yield Given(attribute, _groups(table, attribute, columns, declared), columns)


def _fitted(source: Evidence, table: Table) -> Evidence:
    """Settle what only the table can say about packed cells."""
    if isinstance(source, Calibrated):
        return source.reading(table)
    return source.named_by(table) if isinstance(source, Packed) else source


def _holds_shares(table: Table, columns: Mapping[str, str]) -> bool:
    """Whether a nested object is an attribute, and not a face's box or the like."""
    if (chunk := table.peek()) is None:
        return True
    values = np.array([Column.read(chunk, name).values for name in columns.values()])
    given = np.array(
        [[cell not in (None, "") for cell in chunk.cells(n)] for n in columns.values()]
    )
    fractions = (np.nan_to_num(np.abs(values), nan=0) <= 1).all(axis=0) & np.isfinite(values).any(
        axis=0
    )
    percentages = np.abs(np.nansum(values, axis=0) - 100) <= 2
    return bool(2 * (fractions | percentages).sum() >= given.any(axis=0).sum())


def _groups(
    table: Table, attribute: str, columns: dict[str, str], declared: dict[str, tuple[str, ...]]
) -> tuple[str, ...]:
    groups = declared.get(attribute, tuple(columns))
    if len(groups) == 1:
        raise InputError(
            f"{table.name} gives only {attribute}:{groups[0]}. Name the other group too, "
            f"with --groups {attribute}={groups[0]},OTHER"
        )
    if extra := columns.keys() - groups:
        raise InputError(
            f"{table.name}: {attribute}:{min(extra)} is not one of {', '.join(groups)}"
        )
    if len(missing := [group for group in groups if group not in columns]) > 1:
        raise InputError(f"{table.name} has no column named {attribute}:{missing[0]}")
    return groups


class RowReader:
    """Turns a table's chunks into checked batches."""

    def __init__(self, columns: Columns, evidence: list[Evidence]) -> None:
        self._columns, self._evidence = columns, evidence
        self.schema = Schema.of({source.attribute: source.groups for source in evidence})

    @property
    def fingerprint(self) -> str:
        """Equal for readers that make the same of a table."""
        return f"{zlib.crc32(repr(self._columns).encode(errors='replace')):08x}"

    def probabilities(self, chunk: Chunk) -> Floats:
        return np.hstack([source.probabilities(chunk) for source in self._evidence])

    def batch(self, chunk: Chunk) -> Batch:
        """The good rows. The bad ones are noted on the chunk."""
        ids, values = self._keys(chunk), self.probabilities(chunk)
        if not chunk.problems:
            return Batch(ids, values, range(len(ids)))
        good = [row for row in range(len(chunk)) if row not in chunk.problems]
        return Batch([ids[row] for row in good], values[good], good)

    def batches(self, table: Table) -> Iterator[Batch]:
        """Every row, raising at the first bad one."""
        for chunk in table:
            batch = self.batch(chunk)
            chunk.check()
            yield batch

    def _keys(self, chunk: Chunk) -> list[str]:
        ids = chunk.ids(self._columns.id)
        if self._columns.index:
            indices = chunk.texts(self._columns.index)
            chunk.flag([not index for index in indices], f"{self._columns.index} is blank")
            ids = [name and f"{index}/{name}" for index, name in zip(indices, ids, strict=True)]
        chunk.problems = id_problems(ids) | chunk.problems
        return ids
