"""Which columns of a table mean what: a collection's keys, its opt-out and its sources."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from noisyrank import InputError
from noisyrank_connectors._base import canonical, in_source
from noisyrank_connectors._config import CollectionSettings
from noisyrank_connectors._evidence.building import build_source
from noisyrank_connectors._evidence.by_person import Merger
from noisyrank_connectors._evidence.evidence import Given
from noisyrank_connectors._evidence.lookup import Unmatched
from noisyrank_connectors._evidence.row_reader import RowReader
from noisyrank_connectors._evidence.shares import Column
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._tables import Table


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
    person_field: str | None = None
    """The store's keys are then people's. So are the ids of a table that lacks this column."""

    @classmethod
    def configured(cls, settings: CollectionSettings) -> Self:
        sources = [build_source(name, source) for name, source in settings.sources.items()]
        return cls(sources=sources, opt_out=settings.opt_out, person_field=settings.person_field)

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
    def merger(self) -> Merger:
        declared = [source.declared for source in self.sources if source.declared]
        return Merger(in_source(self.person_field or ""), self.opt_out, declared)

    @property
    def expected(self) -> list[str]:
        """Names that mark a row as the header."""
        read = [column for source in self.sources for column in source.columns]
        optional = filter(None, [self.index, self.opt_out, self.merger.person])
        return [self.id, *self.renamed.values(), *read, *optional]

    @property
    def fields(self) -> list[str]:
        """All that is read of a JSON document. It has no header that could show more."""
        own = {source.attribute for source in self.sources}
        given = [
            f"{attribute}:{group}"
            for attribute, groups in self.groups.items()
            for group in groups
            if canonical(attribute) not in own
        ]
        renamed = set(map(canonical, self.renamed))
        return [*self.expected, *self._optional, *(n for n in given if canonical(n) not in renamed)]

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
        key = self._by_person(table) if self.person_field else self.id
        return RowReader(key, self.index, self.opt_out, sources, table.options, self.person_field)

    def _by_person(self, table: Table) -> str:
        """Give each person one row, and return the column that names them."""
        person, first = self.merger.person, table.peek()
        if table.is_by_person:
            return self.id
        if person not in table or (first and not first.has(person)):
            table.note(f"{table.name} has no {person}, so its ids are taken to be people's.")
            return self.id
        self.merger.regroup(table, self.id)
        return person

    def _given(self, table: Table, settled: list[Source]) -> list[Source]:
        """The attributes that have `attribute:group` columns, and no source."""
        found = self._group_columns(table, settled)
        named = {canonical(name).partition(":")[0] for name in (*self.groups, *self.renamed)}
        kept = [
            a for a in found if a in named or not table.nested or _holds_shares(table, found[a])
        ]
        if kept or settled:
            for attribute in sorted(found.keys() - set(kept)):
                table.note(
                    f"{table.name}: {attribute} holds no probabilities, so it was passed over."
                )
                del found[attribute]
        groups = {canonical(a): tuple(map(canonical, g)) for a, g in self.groups.items()}
        return [
            _given(table, a, columns, groups.get(a, (*columns,))) for a, columns in found.items()
        ]

    def _group_columns(self, table: Table, settled: list[Source]) -> dict[str, dict[str, str]]:
        """For each attribute that no source gives, the column of each of its groups."""
        read = [*self.expected, *(name for source in settled for name in source.columns)]
        taken = set(map(canonical, [*read, *self._optional]))
        found: dict[str, dict[str, str]] = {canonical(name): {} for name in self.groups}
        found |= group_columns([name for name in table.header if name not in taken], self.renamed)
        derived = {source.attribute for source in settled}
        return {attribute: each for attribute, each in found.items() if attribute not in derived}

    @property
    def _optional(self) -> list[str]:
        evidence = (source.evidence for source in self.sources if source.evidence)
        return [name for each in evidence for name in each.optional_columns]


def group_columns(header: Iterable[str], renamed: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """For each attribute, the column of each group: `attribute:group`, or one by another name."""
    found: dict[str, dict[str, str]] = {}
    for name, column in ({name: name for name in header} | dict(renamed)).items():
        attribute, _, group = canonical(name).partition(":")
        if attribute and group and attribute != "unnamed":  # pandas leaves "Unnamed: 0" behind.
            found.setdefault(attribute, {})[group] = column
        elif name in renamed:
            raise InputError(f"{name!r} must be an attribute and a group, like gender:woman")
    return found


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


def _given(
    table: Table, attribute: str, columns: dict[str, str], groups: tuple[str, ...]
) -> Source:
    if len(groups) == 1:
        raise InputError(
            f"{table.name} gives only {attribute}:{groups[0]}. Name the other group too, "
            f"with --groups {attribute}={groups[0]},OTHER"
        )
    if extra := columns.keys() - groups:
        raise InputError(
            f"{table.name}: {attribute}:{min(extra)} is not one of {', '.join(groups)}"
        )
    own = {g: name for g, name in columns.items() if canonical(name) != f"{attribute}:{g}"}
    description = {"groups": list(groups)} | ({"columns": own} if own else {})
    evidence = Given(attribute, groups, columns).settled(table)
    return Source(attribute, groups, evidence, description=description)
