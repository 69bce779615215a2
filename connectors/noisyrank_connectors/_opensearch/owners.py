"""Which documents of an index are whose, for a collection that has a `person_field`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from noisyrank_connectors._opensearch.index_reader import Hit, IndexReader


@dataclass(frozen=True)
class Owners:
    index: IndexReader
    field: str

    def documents_of(self, people: Collection[str]) -> dict[str, str]:
        """The person of each of their documents, by its `_id`."""
        return self._by_id(self.index.copies(list(people), (), by=self.field))

    def of(self, ids: Collection[str]) -> dict[str, str]:
        """For those of the ids that are a document's and no person's, whose the document is."""
        people = set(self.documents_of(ids).values())
        others = [name for name in ids if name not in people]
        return self._by_id(self.index.copies(others, (), values=self.field))

    def _by_id(self, hits: Sequence[Hit]) -> dict[str, str]:
        values = {hit["_id"]: hit.get("fields", {}).get(self.field, ()) for hit in hits}
        return {name: str(own[0]) for name, own in values.items() if len(own) == 1}
