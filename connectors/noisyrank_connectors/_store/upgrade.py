"""Moves what formats 1 and 2 hold of people's words into the register.

Nobody knows when those were said, so they get the earliest time, and yield to any other entry. Each
step can be repeated, and what it has read goes only afterwards.
"""

from collections.abc import Iterator

import msgspec
import numpy as np

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.batch import Batch
from noisyrank_connectors._store.catalog import Catalog
from noisyrank_connectors._store.connection import Client
from noisyrank_connectors._store.generation import FORMAT, Generation, catalog_key
from noisyrank_connectors._store.register import FORMAT_2_KEYS, REFUSED, Entry, Register
from noisyrank_connectors._store.schema import Origin
from noisyrank_connectors._store.shards import Shards, hash_pages

_EARLIEST = 1


class _Label(msgspec.Struct):
    groups: dict[str, str]


def upgrade_erasures(client: Client, register: Register) -> None:
    for kind, key in FORMAT_2_KEYS.items():
        if not client.exists(key):
            continue
        for page in hash_pages(client, key):
            pairs = ((name.decode(), owner.decode()) for name, owner in page.items())
            entries = [
                Entry(kind, "", "", name, REFUSED if name == owner else owner, _EARLIEST)
                for name, owner in pairs
            ]
            register.copy.merge(entries, "carried")
        client.unlink(key)


def upgrade_collection(client: Client, register: Register, collection: str) -> None:
    catalog = Catalog(client, collection)
    _move_labels(client, register, collection)
    live, generations = catalog.live(), catalog.generations()
    has_opt_out = any(recipe and recipe.opt_out for recipe in map(catalog.recipe, generations))
    old = [each for each in generations if each.format < FORMAT]
    # A kept generation may still have answers that were taken back since.
    current = [each for each in old if each == live] + [each for each in old if not each.committed]
    for generation in (each for each in current if each.format == 2):
        for page in Shards(client, generation).scan(whole=False):
            batch = Batch.sound(generation.schema, page)
            said = _answers(register, generation, batch, has_opt_out=has_opt_out)
            register.copy.merge(list(said), "carried")
    for generation in old:
        _upgrade_pins(client, generation)
        recipe = catalog.recipe(generation)
        is_keyed = bool(recipe and recipe.is_keyed_by_index)
        catalog.revise(generation, format=FORMAT, keyed_by_index=is_keyed)


def _move_labels(client: Client, register: Register, collection: str) -> None:
    key = catalog_key(collection, "confirmed")
    for page in hash_pages(client, key):
        try:
            labels = {name: msgspec.json.decode(text, type=_Label) for name, text in page.items()}
        except msgspec.DecodeError:
            raise StoreError(f"a confirmed answer in the Redis key {key} is damaged") from None
        entries = [
            Entry("confirmed", collection, attribute, name.decode(), group, _EARLIEST)
            for name, label in labels.items()
            for attribute, group in label.groups.items()
        ]
        register.copy.merge(entries, "carried")
    client.unlink(key)


def _answers(
    register: Register, generation: Generation, batch: Batch, *, has_opt_out: bool
) -> Iterator[Entry]:
    """A record does not say in which field its person refused, so the wider one is taken."""
    schema, collection = generation.schema, generation.collection
    origins = batch.all_origins(schema)
    rows = np.flatnonzero((origins >= Origin.DECLARED).any(axis=1)).tolist()
    known = register.copy.about(batch.ids[row] for row in rows)
    asked = {(e.key, e.attribute) for e in known if e.collection == collection and e.is_refusal}
    for row in rows:
        key = batch.ids[row]
        own = {a: origins[row, at] for at, a in enumerate(schema.groups) if (key, a) not in asked}
        if own and has_opt_out and (origins[row] == Origin.OPTED_OUT).all():
            yield Entry("opt_out", collection, "", key, REFUSED, _EARLIEST)
            continue
        for attribute, origin in own.items():
            if origin == Origin.OPTED_OUT:
                yield Entry("declared", collection, attribute, key, REFUSED, _EARLIEST)
            elif origin == Origin.DECLARED:
                group = schema.groups[attribute][
                    batch.values[row, schema.spans[attribute]].argmax()
                ]
                yield Entry("declared", collection, attribute, key, group, _EARLIEST)


def _upgrade_pins(client: Client, generation: Generation) -> None:
    """A pin was a note beside the record that had been upserted. Now it is that record."""
    for keys in map(generation.keys, range(0 if generation.committed else generation.shards)):
        for page in filter(None, hash_pages(client, keys.pins)):
            records = zip(page, client.hmget(keys.records, list(page)), strict=True)
            client.hset(keys.pins, mapping={name: each or "erased" for name, each in records})
