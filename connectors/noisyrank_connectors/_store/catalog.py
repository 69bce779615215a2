"""Which generations a collection has, and which is live. Every change is one atomic script."""

import re
from collections.abc import Collection

import msgspec

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.connection import Client
from noisyrank_connectors._store.generation import (
    Generation,
    catalog_key,
    read_manifest,
)
from noisyrank_connectors._store.lua import script
from noisyrank_connectors._store.recipe import Recipe, read_recipe


def collection_names(client: Client) -> list[str]:
    """Every collection of which Redis has any key."""
    keys = client.scan_iter("noisyrank:{*", count=10_000)
    return sorted({re.split(rb"[{:}]", key)[2].decode() for key in keys})


class Catalog:
    def __init__(self, client: Client, collection: str) -> None:
        self._client, self._collection = client, collection
        self._live = catalog_key(collection, "live")
        self._all = catalog_key(collection, "generations")
        self._counter = catalog_key(collection, "counter")
        self._recipes = catalog_key(collection, "recipes")

    def live(self) -> Generation | None:
        stored = self._client.get(self._live)
        return read_manifest(stored) if stored else None

    def require_live(self) -> Generation:
        if live := self.live():
            return live
        raise StoreError(f"{self._collection} has no live generation: run a backfill first")

    def recipe(self, generation: Generation) -> Recipe | None:
        stored = self._client.hget(self._recipes, generation.token)
        return read_recipe(stored) if stored else None

    def set_recipe(self, generation: Generation, recipe: Recipe) -> None:
        self._client.hset(self._recipes, generation.token, msgspec.json.encode(recipe))

    def forget_positions(self) -> None:
        self._client.unlink(catalog_key(self._collection, "positions"))

    def listed(self, generation: Generation) -> Generation | None:
        """Its manifest as it is now, unless it has been removed."""
        return next((g for g in self.generations() if g.token == generation.token), None)

    def revise(self, generation: Generation, **changes: object) -> None:
        """Change its manifest, whatever else is being changed in it."""
        self.repair()
        while stored := self._client.hget(self._all, generation.number):
            revised = msgspec.structs.replace(read_manifest(stored), **changes)
            arguments = generation.number, stored, msgspec.json.encode(revised)
            if self._client.eval(script("revise"), 2, self._live, self._all, *arguments):
                return

    def expect_fields(self, generation: Generation, names: Collection[str]) -> None:
        """Fields of answers, which some writer of the load must come across."""
        if names:
            self._client.sadd(self._unseen(generation), *names)

    def note_fields(self, generation: Generation, names: Collection[str]) -> None:
        if names:
            self._client.srem(self._unseen(generation), *names)

    def unseen_fields(self, generation: Generation) -> set[str]:
        return {name.decode() for name in self._client.smembers(self._unseen(generation))}

    def generations(self, *, condemned: bool = False) -> list[Generation]:
        """Oldest first."""
        entries = self._client.hgetall(self._all).items()
        chosen = [read_manifest(text) for name, text in entries if name.isdigit() != condemned]
        live = None if condemned else self.live()
        if live and live.number not in (generation.number for generation in chosen):
            chosen.append(live)  # Searches read it, whatever has become of the list.
        return sorted(chosen, key=lambda generation: generation.number)

    def next_number(self) -> int:
        highest = max([self.repair(), *(g.number for g in self.on_record())])
        return int(self._client.eval(script("next_number"), 1, self._counter, highest))

    def repair(self) -> int:
        """Recover from a Redis that has lost the list of generations or their counter.

        Shards that no manifest names can be neither read nor rolled back to, but still hold
        people's probabilities, so they go. Returns the highest number that they had.
        """
        client, stored = self._client, self._client.get(self._live)
        number = read_manifest(stored).number if stored else None
        listed = client.hexists(self._all, number) if number else client.exists(self._all)
        if listed and client.exists(self._counter):
            return 0
        prefix = f"noisyrank:{{{self._collection}:"
        keys = list(client.scan_iter(f"{prefix}*", count=10_000))
        # Read this last, since a load is listed before it has shards.
        known = {generation.number for generation in self.on_record()}
        numbers = {key: int(key.removeprefix(prefix.encode()).partition(b":")[0]) for key in keys}
        for key in (key for key in keys if numbers[key] not in known):
            client.unlink(key)
        if number:
            client.eval(script("relist"), 2, self._live, self._all, number, stored)
        return max(numbers.values(), default=0)

    def on_record(self) -> list[Generation]:
        """Those that are being removed, too."""
        return self.generations() + self.generations(condemned=True)

    def add(self, generation: Generation) -> None:
        self._client.hset(self._all, generation.number, msgspec.json.encode(generation))

    def switch(self, old: Generation | None, new: Generation) -> bool:
        """Make `new` live, if `old` still is and `new` is not marked for removal."""
        stored = self._client.get(self._live) or b""
        if (read_manifest(stored) if stored else None) != old:
            return False
        arguments = stored, new.number, msgspec.json.encode(new)
        return bool(self._client.eval(script("switch"), 2, self._live, self._all, *arguments))

    def mark_for_removal(self, generation: Generation) -> bool:
        """Mark a generation for removal, unless it is live."""
        keys = self._live, self._all
        return bool(self._client.eval(script("condemn"), 2, *keys, generation.number))

    def forget(self, generation: Generation) -> None:
        self._client.hdel(self._recipes, generation.token)
        self._client.unlink(self._unseen(generation))
        self._client.hdel(self._all, f"condemned:{generation.number}")

    def _unseen(self, generation: Generation) -> str:
        return catalog_key(self._collection, f"unseen:{generation.token}")
