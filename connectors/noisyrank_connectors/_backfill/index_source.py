"""An index as a table. Columns are fields of `_source`, and `id` and `_index` are the hit's own."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from noisyrank import InputError
from noisyrank_connectors._evidence import Columns, fitted
from noisyrank_connectors._opensearch import Hit, IndexReader
from noisyrank_connectors._tables import ReadOptions, Table, documents_table

_METADATA = ("id", "_id", "_index", "_seq_no")
_SAMPLE = 200


@dataclass(frozen=True)
class IndexSource:
    index: IndexReader
    columns: Columns
    options: ReadOptions = field(default_factory=ReadOptions)

    @property
    def fields(self) -> list[str]:
        """What to ask `_source` for. A group is asked for by its object, since case may differ."""
        names = [name for name in self.columns.fields if name not in _METADATA]
        forms = ((name, name.replace(":", "."), name.partition(":")[0]) for name in names)
        return list(dict.fromkeys(form for each in forms for form in each))

    @contextlib.contextmanager
    def table(self) -> Iterator[Table]:
        with self.index.every_hit(self.fields) as hits:
            yield self.table_of(hits)

    def table_of(self, hits: Iterable[Hit]) -> Table:
        numbered = ((hit["_id"], _record(hit)) for hit in hits)
        name = f"index {self.index.name}"
        return documents_table(
            numbered, [*self.columns.fields, *_METADATA], name, "document", self.options
        )

    def sample(self) -> Table:
        """A few documents, from which a packed field's groups can be learnt."""
        present = [{"exists": {"field": name}} for name in self.fields]
        body = {
            "query": {"bool": {"must": {"match_all": {}}, "should": present}},
            "size": min(_SAMPLE, self.index.page_size),
            "_source": self.fields or False,
        }
        return self.table_of(self.index.search(body)["hits"]["hits"])

    def fitted(self) -> Self:
        """With the factors of each source that has a population, which takes a whole read."""
        return replace(self, columns=fitted(self.columns, self.table))

    def current(self, ids: Sequence[str]) -> tuple[list[Hit], list[str]]:
        """The copy of each document that counts, and the ids that have other copies too."""
        counting: dict[tuple[str, str], Hit] = {}
        repeated: set[str] = set()
        for hit in sorted(self.index.copies(ids, self.fields), key=self.index.recency):
            key = hit["_index"] if self.columns.index else "", hit["_id"]
            if key in counting:
                _check_same_person(counting[key], hit)
                repeated.add(hit["_id"])
            counting[key] = hit
        return list(counting.values()), sorted(repeated)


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
