"""Which columns of a table mean what: a collection's keys, its opt-out and its sources."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from noisyrank import InputError
from noisyrank_connectors._base import canonical
from noisyrank_connectors._config import CollectionSettings
from noisyrank_connectors._evidence.building import build_source
from noisyrank_connectors._evidence.evidence import Given
from noisyrank_connectors._evidence.lookup import Unmatched
from noisyrank_connectors._evidence.row_reader import RowReader
from noisyrank_connectors._evidence.shares import Column
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._tables import Line, ReadOptions, Table, documents_table


@dataclass(frozen=True)
class Columns:
    """By default the columns are `id` and one `attribute:group` for each group."""

    id: str = "id"
    index: str | None = None
    """For collections keyed by index and id."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The column of each `attribute:group` that goes by another name, and is in no source."""
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The groups of an attribute that has no source, where one of them has no column."""
    sources: Sequence[Source] = ()
    opt_out: str | None = None
    unmatched: Unmatched | None = field(default=None, repr=False)
    """The keys that the sources' tables have lacked so far, if those are collected."""

    @classmethod
    def configured(cls, settings: CollectionSettings) -> Self:
        sources = [build_source(name, source) for name, source in settings.sources.items()]
        return cls(sources=sources, opt_out=settings.opt_out)

    @property
    def names_evidence(self) -> bool:
        """An index has no header to find the probabilities by, so it needs this."""
        return bool(self.sources or self.renamed or self.groups)

    @property
    def needs_fitting(self) -> bool:
        return any(source.needs_fitting for source in self.sources)

    @property
    def is_keyed_by_id(self) -> bool:
        """Whether, in an index, a document's key is made of its own `_id`."""
        return self.id in ("id", "_id") and self.index in (None, "_index")

    @property
    def expected(self) -> list[str]:
        """Names that mark a row as the header."""
        read = [column for source in self.sources for column in source.columns]
        return [self.id, *self.renamed.values(), *read, *filter(None, [self.index, self.opt_out])]

    @property
    def fields(self) -> list[str]:
        """All that is read of a JSON document. It has no header that could show more."""
        evidence = (source.evidence for source in self.sources if source.evidence)
        optional = [name for each in evidence for name in each.optional_columns]
        own = {source.attribute for source in self.sources}
        given = [
            f"{attribute}:{group}"
            for attribute, groups in self.groups.items()
            for group in groups
            if canonical(attribute) not in own
        ]
        renamed = set(map(canonical, self.renamed))
        return [*self.expected, *optional, *(n for n in given if canonical(n) not in renamed)]

    def documents(
        self,
        numbered: Iterable[tuple[Line, Mapping[str, Any]]],
        name: str,
        unit: str,
        options: ReadOptions | None = None,
        more: Sequence[str] = (),
    ) -> Table:
        return documents_table(numbered, [*self.fields, *more], name, unit, options)

    def with_factors(self, factors: Mapping[str, Sequence[float]]) -> Self:
        """Give each source that has a population the factors that a full load fitted."""
        sources = [
            replace(source, factors=tuple(factors[source.attribute]))
            if source.population and source.attribute in factors
            else source
            for source in self.sources
        ]
        return replace(self, sources=sources)

    def reader(self, table: Table) -> RowReader:
        """Decide how the table is to be read."""
        settled = [source.settled(table) for source in self.sources]
        sources = [*self._given(table, settled), *settled]
        if not sources:
            table.position(self.id)
            raise InputError(
                f"{table.name} has no columns of probabilities. Name them like gender:woman, "
                "map them with --column gender:woman=NAME, or give the collection `sources`"
            )
        for column in (column for source in sources for column in source.columns):
            table.position(column)
        if self.opt_out:
            table.position(self.opt_out)
        return RowReader(self.id, self.index, self.opt_out, sources, table.options)

    def _given(self, table: Table, settled: list[Source]) -> Iterator[Source]:
        """The attributes that have `attribute:group` columns, and no source."""
        declared = {canonical(a): tuple(map(canonical, g)) for a, g in self.groups.items()}
        renamed = {canonical(name): column for name, column in self.renamed.items()}
        read = [name for source in settled for name in source.columns]
        optional = self.fields if table.holds_documents else ()
        taken = set(map(canonical, [*self.expected, *read]))
        taken |= {name for name in map(canonical, optional) if name.split(":")[0] not in declared}
        derived = {source.attribute for source in settled}
        named = {c: c for c in table.header if c not in taken and c.split(":")[0] not in derived}
        found: dict[str, dict[str, str]] = {
            attribute: {} for attribute in declared if attribute not in derived
        }
        for name, column in (named | renamed).items():
            attribute, _, group = name.partition(":")
            # "Unnamed: 0" is the row number that pandas leaves behind.
            if attribute and group and attribute != "unnamed":
                found.setdefault(attribute, {})[group] = column
            elif name in renamed:
                raise InputError(f"{name!r} must be an attribute and a group, like gender:woman")
        guessed = [
            a
            for a in found
            if a not in declared and not any(r.startswith(f"{a}:") for r in renamed)
        ]
        others = [a for a in guessed if table.nested and not _holds_shares(table, found[a])]
        for attribute in others if len(others) < len(found) + len(derived) else ():
            table.note(f"{table.name}: {attribute} holds no probabilities, so it was passed over.")
            del found[attribute]
        for attribute, columns in found.items():
            groups = _groups(table, attribute, columns, declared)
            own = {g: name for g, name in columns.items() if canonical(name) != f"{attribute}:{g}"}
            description = {"groups": list(groups)} | ({"columns": own} if own else {})
            evidence = Given(attribute, groups, columns).settled(table)
            yield Source(attribute, groups, evidence, description=description)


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
    return groups
