"""Confirmed labels. They are kept apart from the generations, so that they outlast them all."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.batch import Batch
from noisyrank_connectors._store.connection import Client
from noisyrank_connectors._store.generation import catalog_key
from noisyrank_connectors._store.schema import Origin, Schema

Labels = Mapping[str, Mapping[str, str]]
"""For each document, the true group in some of its attributes."""
REFUSED = ""
"""In place of a group: the person was asked, and would rather not say."""

_PART = 1000


class _Entry(msgspec.Struct):
    version: int
    groups: dict[str, str]


class ConfirmedLabels:
    def __init__(self, client: Client, collection: str) -> None:
        self._client = client
        self._key = catalog_key(collection, "confirmed")

    def count(self) -> int:
        return int(self._client.hlen(self._key))

    def get(self, ids: Sequence[str]) -> dict[str, dict[str, str]]:
        found: dict[str, dict[str, str]] = {}
        for start in range(0, len(ids) if self.count() else 0, _PART):
            part = ids[start : start + _PART]
            stored = zip(part, self._client.hmget(self._key, part), strict=True)
            found |= {name: _groups(entry) for name, entry in stored if entry}
        return found

    def scan(self, pattern: bytes | None = None) -> Iterator[Labels]:
        cursor = None
        while cursor != 0:
            cursor, page = self._client.hscan(self._key, cursor or 0, match=pattern, count=_PART)
            yield {name.decode(): _groups(entry) for name, entry in page.items()}

    def add(self, labels: Labels) -> None:
        """A document keeps its labels of other attributes."""
        earlier = self.get(list(labels))
        self._put({name: {**earlier.get(name, {}), **groups} for name, groups in labels.items()})

    def remove(self, ids: Sequence[str]) -> int:
        parts = (ids[start : start + _PART] for start in range(0, len(ids), _PART))
        return sum(self._client.hdel(self._key, *part) for part in parts)

    def remove_refused(self, schema: Schema, refusals: Batch) -> None:
        """Nothing is held about an attribute that a person has opted out of."""
        stored = self.get(refusals.ids)
        for name, origins in zip(refusals.ids, refusals.all_origins(schema), strict=True):
            refused = set(itertools.compress(schema.groups, origins == Origin.OPTED_OUT))
            groups = stored.get(name, {})
            for attribute, group in list(groups.items()):
                if group != REFUSED and (attribute in refused or name in refusals.withdrawn):
                    del groups[attribute]
        self._put({name: groups for name, groups in stored.items() if groups})
        self.remove([name for name, groups in stored.items() if not groups])

    def _put(self, labels: Labels) -> None:
        entries = {n: msgspec.json.encode(_Entry(1, dict(each))) for n, each in labels.items()}
        if entries:
            self._client.hset(self._key, mapping=entries)


def labelled(schema: Schema, labels: Labels) -> Batch:
    """Documents that have nothing but these labels."""
    unknown = np.full((len(labels), len(schema.columns)), np.nan)
    batch = with_labels(schema, Batch(list(labels), unknown, range(len(labels))), labels)
    return batch.answers(schema, Origin.CONFIRMED)


def with_labels(schema: Schema, batch: Batch, labels: Labels) -> Batch:
    """Put labels in the place of guesses. One whose group the schema lacks is passed over."""
    if not labels:
        return batch
    values = batch.values.copy()
    origins = batch.all_origins(schema).copy()
    rows = [(row, labels[name]) for row, name in enumerate(batch.ids) if name in labels]
    for at, (attribute, groups) in enumerate(schema.groups.items()):
        for row, own in rows:
            if own.get(attribute) == REFUSED:
                values[row, schema.spans[attribute]] = np.nan
                origins[row, at] = Origin.OPTED_OUT
            elif own.get(attribute) in groups and origins[row, at] <= Origin.CONFIRMED:
                values[row, schema.spans[attribute]] = [g == own[attribute] for g in groups]
                origins[row, at] = Origin.CONFIRMED
    return replace(batch, values=values, origins=origins)


def _groups(stored: bytes) -> dict[str, str]:
    try:
        entry = msgspec.json.decode(stored, type=_Entry)
    except msgspec.DecodeError:
        raise StoreError("a confirmed label is damaged: delete its document's id") from None
    if entry.version != 1:
        raise StoreError(f"a confirmed label has version {entry.version}: upgrade noisyrank")
    return entry.groups
