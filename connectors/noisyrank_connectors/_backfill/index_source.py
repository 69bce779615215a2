"""An index as a table. Columns are fields of `_source`, and `id` and `_index` are the hit's own.

With a `person_field`, each hit here stands for all the documents of one person, and has their id.
"""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from noisyrank import InputError
from noisyrank_connectors._base import gc_paused
from noisyrank_connectors._evidence import DOCUMENTS, Columns, fitted
from noisyrank_connectors._opensearch import Hit, IndexReader
from noisyrank_connectors._tables import ReadOptions, Table, documents_table

_METADATA = ("id", "_id", "_index", "_seq_no")
_SAMPLE = 200


@dataclass(frozen=True)
class IndexSource:
    index: IndexReader
    columns: Columns
    options: ReadOptions = field(default_factory=ReadOptions)
    on_mixed: Callable[[list[str]], None] = lambda people: None
    """Is told of the people in `table` whose documents differ."""

    @property
    def fields(self) -> list[str]:
        """What to ask `_source` for. A group is asked for by its object, since case may differ."""
        names = [name for name in self.columns.fields if name not in _METADATA]
        forms = ((name, name.replace(":", "."), name.partition(":")[0]) for name in names)
        return list(dict.fromkeys(form for each in forms for form in each))

    @contextlib.contextmanager
    def table(self) -> Iterator[Table]:
        with gc_paused(), self.index.every_hit(self.fields) as hits:
            yield self.table_of(self.by_person(hits))

    def table_of(self, hits: Iterable[Hit]) -> Table:
        numbered = ((hit["_id"], _record(hit)) for hit in hits)
        name = f"index {self.index.name}"
        fields = [*self.columns.fields, *_METADATA]
        if not self.columns.person_field:
            return documents_table(numbered, fields, name, "document", self.options)
        table = documents_table(numbered, [*fields, DOCUMENTS], name, "person", self.options)
        table.is_by_person = True
        return table

    def by_person(self, hits: Iterable[Hit]) -> Iterable[Hit]:
        return self._people(hits) if self.columns.person_field else hits

    def people_in(self, hits: Iterable[Hit]) -> list[str]:
        return [person["_id"] for person in self._people(hits)]

    def sample(self) -> Table:
        """A few documents, from which a packed field's groups can be learnt."""
        present = [{"exists": {"field": name}} for name in self.fields]
        body = {
            "query": {"bool": {"must": {"match_all": {}}, "should": present}},
            "size": min(_SAMPLE, self.index.page_size),
            "_source": self.fields or False,
        }
        return self.table_of(self.by_person(self.index.search(body)["hits"]["hits"]))

    def fitted(self) -> Self:
        """With the factors of each source that has a population, which takes a whole read."""
        return replace(self, columns=fitted(self.columns, self.table))

    def current(self, ids: Sequence[str]) -> tuple[list[Hit], list[str]]:
        """The copy of each document that counts, and the ids that have other copies too."""
        if person := self.columns.person_field:
            mixed: list[str] = []
            documents = self.index.copies(ids, self.fields, by=person)
            return list(replace(self, on_mixed=mixed.extend)._people(documents)), mixed
        counting: dict[tuple[str, str], Hit] = {}
        repeated: set[str] = set()
        for hit in sorted(self.index.copies(ids, self.fields), key=self.index.recency):
            key = hit["_index"] if self.columns.index else "", hit["_id"]
            if key in counting:
                _check_same_person(counting[key], hit)
                repeated.add(hit["_id"])
            counting[key] = hit
        return list(counting.values()), sorted(repeated)

    def _people(self, hits: Iterable[Hit]) -> Iterator[Hit]:
        """Of a person's documents, those of the newest index come first, and then by `_id`."""
        indices = self.index.indices
        newest_first = sorted(indices, key=lambda name: indices[name].recency, reverse=True)
        ages = {name: age for age, name in enumerate(newest_first)}
        documents = (
            (f"{ages.get(hit['_index'], 0):05} {hit['_id']}", _document(hit)) for hit in hits
        )
        merger, name = self.columns.merger, f"index {self.index.name}"
        table = documents_table(documents, [DOCUMENTS, *self.columns.fields], name, "document")
        evidence = [at for at, each in enumerate(table.header) if each not in (DOCUMENTS, "id")]
        for person, rows in merger.people(table):
            ids, numbers = zip(*(row.cells[0] for row in rows), strict=True)
            if len({repr([row.cells[at] for at in evidence]) for row in rows}) > 1:
                self.on_mixed([person])
            source = dict(zip(table.header, merger.merged(table, rows), strict=True))
            source[DOCUMENTS] = ids
            yield {"_id": person, "_index": "", "_seq_no": sum(numbers), "_source": source}


def _document(hit: Hit) -> dict[str, Any]:
    """Its number counts from 1, so that the sum over a person's documents changes with any."""
    return {**hit.get("_source", {}), DOCUMENTS: (hit["_id"], hit.get("_seq_no", 0) + 1)}


def _check_same_person(one: Hit, other: Hit) -> None:
    """A rollover, a reindex or a clone names its index after the old one. Others are unrelated."""
    shorter, longer = sorted(
        (re.sub(r"v?\d+|[-_.]", "", h["_index"]) for h in (one, other)), key=len
    )
    if shorter not in longer and one.get("_source") != other.get("_source"):
        raise InputError(
            f"the id {one['_id']!r} is in both {one['_index']} and {other['_index']}, with other "
            "values. If they are different people, give the collection "
            "`key_includes_index = true`. If one index replaces the other, read only that one"
        )


def _record(hit: Hit) -> dict[str, Any]:
    record: dict[str, Any] = hit.get("_source", {})
    record["id"] = record["_id"] = hit["_id"]
    record["_index"] = hit["_index"]
    record["_seq_no"] = hit.get("_seq_no")
    return record
