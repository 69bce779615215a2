"""What one collection holds under some people's ids."""

import re
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, field

from noisyrank_connectors._store import Documents, Origin


@dataclass(frozen=True)
class StoredCopy:
    generation: int
    key: str
    origins: dict[str, str]
    probabilities: dict[str, dict[str, float]] = field(repr=False)


@dataclass(frozen=True)
class Holdings:
    documents: Documents
    keyed_by_index: bool | None
    """What the configuration says of the collection, if it has it."""

    def keys_with_index(self, ids: Set[str]) -> tuple[set[str], set[str]]:
        """Each `index/id` that is stored, even in a generation that is partly gone.

        The second set has those where nothing says whether the keys include the index.
        """
        sure, doubtful = set[str](), set[str]()
        ending = re.sub(rb"([*?\[\]\\])", rb"\\\1", min(ids).encode()) if len(ids) == 1 else b"*"
        for generation in self.documents.catalog.on_record():
            if (is_keyed := generation.keyed_by_index or self.keyed_by_index) is not False:
                pages = self.documents.shards(generation).scan(b"*/" + ending, whole=False)
                found = _ending_in(ids, (key.decode() for page in pages for key in page))
                (sure if is_keyed else doubtful).update(found)
        if self.is_keyed():
            answers = self.documents.answers
            entries = *answers.entries("declared"), *answers.entries("confirmed")
            sure.update(_ending_in(ids, (entry.key for entry in entries)))
        return sure, doubtful - sure

    def copies(self, keys: Iterable[str]) -> Iterator[StoredCopy]:
        wanted = sorted(keys)
        for generation in self.documents.catalog.on_record():
            schema, found = generation.schema, self.documents.read(generation, wanted)
            rows = zip(found.ids, found.values, found.all_origins(schema), strict=True)
            for key, row, origins in rows:
                names = (Origin(origin).name.lower() for origin in origins)
                named = dict(zip(schema.groups, names, strict=True))
                yield StoredCopy(generation.number, key, named, schema.document(row))

    def is_keyed(self) -> bool:
        generations = self.documents.catalog.on_record()
        return bool(self.keyed_by_index) or any(each.keyed_by_index for each in generations)


def _ending_in(ids: Set[str], keys: Iterable[str]) -> Iterator[str]:
    return (key for key in keys if key.partition("/")[2] in ids)
