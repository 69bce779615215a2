"""Which generations a collection has, and which is live. Every change is one atomic script."""

import re

import msgspec

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.connection import Client
from noisyrank_connectors._store.generation import (
    Generation,
    catalog_key,
    read_manifest,
)
from noisyrank_connectors._store.recipe import Recipe, read_recipe

# KEYS are the live manifest and the hash of generations.
# ARGV: the live manifest that the caller decided on, then the new one's number and manifest.
_SWITCH = """
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
if redis.call('HEXISTS', KEYS[2], ARGV[2]) == 0 then return 0 end
redis.call('HSET', KEYS[2], ARGV[2], ARGV[3])
redis.call('SET', KEYS[1], ARGV[3])
return 1
"""

# A generation is marked before its shards are deleted, so that nobody can switch to it meanwhile.
# Its manifest stays until they are gone, so that an interrupted prune can be finished.
_CONDEMN = """
local manifest = redis.call('HGET', KEYS[2], ARGV[1])
if manifest and manifest == redis.call('GET', KEYS[1]) then return 0 end
if redis.call('HDEL', KEYS[2], ARGV[1]) == 1 then
  redis.call('HSET', KEYS[2], 'condemned:' .. ARGV[1], manifest)
end
return 1
"""

# The next number is past all that are on record, even if the counter has been lost or rolled back.
# KEYS[3] is the counter, and ARGV[1] the highest number that the caller has seen.
_NEXT = """
local number = math.max(tonumber(redis.call('GET', KEYS[3]) or 0), tonumber(ARGV[1])) + 1
redis.call('SET', KEYS[3], number)
return number
"""

_RELIST = """
if redis.call('GET', KEYS[1]) == ARGV[2] then redis.call('HSET', KEYS[2], ARGV[1], ARGV[2]) end
"""

# ARGV: a generation's number, the manifest that the caller read, and the one to put in its place.
_AMEND = """
if redis.call('HGET', KEYS[2], ARGV[1]) ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[2], ARGV[1], ARGV[3])
if redis.call('GET', KEYS[1]) == ARGV[2] then redis.call('SET', KEYS[1], ARGV[3]) end
return 1
"""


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

    def allow_answers(self, generation: Generation) -> None:
        """Call it before anything but an inference is written to a generation."""
        while stored := self._client.hget(self._all, generation.number):
            if not (current := read_manifest(stored)).only_inferred:
                return
            amended = msgspec.structs.replace(current, only_inferred=False)
            arguments = generation.number, stored, msgspec.json.encode(amended)
            self._client.eval(_AMEND, 2, self._live, self._all, *arguments)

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
        return int(self._client.eval(_NEXT, 3, self._live, self._all, self._counter, highest))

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
            client.eval(_RELIST, 2, self._live, self._all, number, stored)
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
        return bool(self._client.eval(_SWITCH, 2, self._live, self._all, *arguments))

    def mark_for_removal(self, generation: Generation) -> bool:
        """Mark a generation for removal, unless it is live."""
        return bool(self._client.eval(_CONDEMN, 2, self._live, self._all, generation.number))

    def forget(self, generation: Generation) -> None:
        self._client.hdel(self._recipes, generation.token)
        self._client.hdel(self._all, f"condemned:{generation.number}")
