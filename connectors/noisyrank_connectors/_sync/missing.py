"""For probabilities that come from outside the index: who still needs them, and who refuses."""

import itertools
from collections.abc import Iterator

import numpy as np

from noisyrank._arrays import Mask
from noisyrank_connectors._backfill import IndexSource
from noisyrank_connectors._evidence import Columns, opted_out
from noisyrank_connectors._opensearch import IndexReader
from noisyrank_connectors._store import Batch, Documents, Origin

_PART = 1000  # Searches wait while Redis answers.


def missing_keys(reader: IndexReader, documents: Documents, columns: Columns) -> Iterator[str]:
    """Yield the key of each document that lacks an attribute, unless its person has refused any."""
    live = documents.live()
    for keys, refuses, is_unclear in _opt_outs(reader, columns):
        settled = set(itertools.compress(keys, refuses | is_unclear))
        erased = documents.erased_among(keys, keyed_by_index=bool(columns.index))
        settled.update(keys[at] for at in erased)
        if live:
            stored = documents.read(live, keys)
            origins = stored.all_origins(live.schema)
            is_whole = (origins != Origin.UNKNOWN).all(axis=1)
            has_refused = (origins == Origin.OPTED_OUT).any(axis=1)
            settled.update(itertools.compress(stored.ids, is_whole | has_refused))
        yield from (key for key in keys if key not in settled)


def store_opt_outs(reader: IndexReader, documents: Documents, columns: Columns) -> int:
    """Remove what is held about those whose `opt_out` field is true, and count them."""
    schema, count = documents.require_live().schema, 0
    for keys, refuses, _ in _opt_outs(reader, columns):
        ids = list(itertools.compress(keys, refuses))
        refusals = Batch(
            ids,
            np.full((len(ids), len(schema.columns)), np.nan),
            range(len(ids)),
            origins=np.full((len(ids), len(schema.groups)), Origin.OPTED_OUT, dtype=np.uint8),
            withdrawn=frozenset(ids),
            keyed_by_index=bool(columns.index),
        )
        documents.refuse(schema, refusals)
        count += len(ids)
    return count


def _opt_outs(reader: IndexReader, columns: Columns) -> Iterator[tuple[list[str], Mask, Mask]]:
    """Some keys, whether each has opted out, and whether its field could not be read."""
    source = IndexSource(reader, Columns(index=columns.index, opt_out=columns.opt_out))
    with source.table() as table:
        for chunk in table:
            pairs = zip(chunk.cells("_index"), chunk.cells("id"), strict=True)
            keys = [f"{index}/{name}" if columns.index else name for index, name in pairs]
            refuses = opted_out(chunk, columns.opt_out)
            is_unclear = np.isin(np.arange(len(chunk)), list(chunk.problems))
            for start in range(0, len(keys), _PART):
                part = slice(start, start + _PART)
                yield keys[part], refuses[part], is_unclear[part]
