"""What one collection holds under one person's id."""

import re
from dataclasses import dataclass, field

from noisyrank_connectors._store.connection import translated_errors
from noisyrank_connectors._store.documents import Documents
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.schema import Origin


@dataclass(frozen=True)
class Copy:
    generation: int
    key: str
    origins: dict[str, str]
    probabilities: dict[str, dict[str, float]] = field(repr=False)


@dataclass(frozen=True)
class PersonalKeys:
    keys: list[str]
    doubtful: list[str]
    """They end in `/id`, but nothing says whether the collection's keys include the index."""


@dataclass(frozen=True)
class PersonIn:
    documents: Documents
    id: str
    keyed_by_index: bool | None
    """What the configuration says of the collection, if it has it."""

    @translated_errors()
    def keys(self) -> PersonalKeys:
        """The id, and each `index/id` that is stored, even in a generation that is partly gone."""
        sure, doubtful = {self.id}, set[str]()
        pattern = b"*/" + re.sub(rb"([*?\[\]\\])", rb"\\\1", self.id.encode())
        for generation in self.documents.catalog.on_record():
            is_keyed = self._is_keyed(generation)
            if is_keyed is False:
                continue
            found = set(self.documents.shards(generation).matching(pattern))
            found |= {key for page in self.documents.labels.scan(pattern) for key in page}
            own = {key for key in found if key.partition("/")[2] == self.id}
            (sure if is_keyed else doubtful).update(own)
        return PersonalKeys(sorted(sure), sorted(doubtful - sure))

    @translated_errors()
    def copies(self, keys: list[str]) -> list[Copy]:
        copies = []
        for generation in self.documents.catalog.on_record():
            schema, found = generation.schema, self.documents.read(generation, keys)
            for key, row, origins in zip(
                found.ids, found.values, found.all_origins(schema), strict=True
            ):
                named = {
                    a: Origin(o).name.lower() for a, o in zip(schema.groups, origins, strict=True)
                }
                copies.append(Copy(generation.number, key, named, schema.document(row)))
        return copies

    @translated_errors()
    def labels(self, keys: list[str]) -> dict[str, dict[str, str]]:
        return self.documents.labels.get(keys)

    @translated_errors()
    def forget(self, keys: list[str]) -> int:
        """Return how many copies there were. The person's opt-out must be in place."""
        self.documents.catalog.repair()
        return self.documents.forget(keys)

    def _is_keyed(self, generation: Generation) -> bool | None:
        if self.keyed_by_index or self.documents.is_keyed_by_index(generation):
            return True
        return self.keyed_by_index
