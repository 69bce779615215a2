"""Lists the documents of an index that have no probabilities."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from noisyrank_connectors._backfill import Collection, IndexFields, index_table

if TYPE_CHECKING:
    from opensearchpy import OpenSearch


def missing_keys(
    client: "OpenSearch", index: str, collection: Collection, *, keyed_by_index: bool
) -> Iterator[str]:
    """Yield the store's key for each document that lacks any of the collection's attributes."""
    with index_table(client, index, IndexFields(("id", "_index"))) as table:
        for chunk in table:
            pairs = zip(chunk.cells("_index"), chunk.cells("id"), strict=True)
            keys = [f"{name}/{key}" if keyed_by_index else key for name, key in pairs]
            for start in range(0, len(keys), 1000):  # Searches wait while Redis answers.
                part = keys[start : start + 1000]
                found = collection._reader.lookup(collection.name, part)
                lacking = np.isnan(found.values.sum(axis=1)) if found else np.ones(len(part), bool)
                yield from (key for key, lacks in zip(part, lacking, strict=True) if lacks)
