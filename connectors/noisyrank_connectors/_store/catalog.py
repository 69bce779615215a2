"""Which generations a collection has, and which is live. Every change is one atomic script."""

import msgspec

from noisyrank_connectors._store.connection import Client
from noisyrank_connectors._store.generation import Generation, catalog_key, read_manifest

# KEYS are the live manifest and the hash of generations.
# ARGV: the live manifest that the caller decided on, then the new one's number and manifest.
_SWITCH = """
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
if redis.call('HEXISTS', KEYS[2], ARGV[2]) == 0 then return 0 end
redis.call('HSET', KEYS[2], ARGV[2], ARGV[3])
redis.call('SET', KEYS[1], ARGV[3])
return 1
"""

# A generation is condemned before its shards go, so that nobody can switch to it meanwhile, and
# stays on record until they have gone, so that an interrupted prune can be finished.
_CONDEMN = """
local manifest = redis.call('HGET', KEYS[2], ARGV[1])
if manifest and manifest == redis.call('GET', KEYS[1]) then return 0 end
if redis.call('HDEL', KEYS[2], ARGV[1]) == 1 then
  redis.call('HSET', KEYS[2], 'condemned:' .. ARGV[1], manifest)
end
return 1
"""


class Catalog:
    def __init__(self, client: Client, collection: str) -> None:
        self._client = client
        self._live, self._all, self._counter = (
            catalog_key(collection, part) for part in ("live", "generations", "counter")
        )

    def live(self) -> Generation | None:
        stored = self._client.get(self._live)
        return read_manifest(stored) if stored else None

    def generations(self, *, condemned: bool = False) -> list[Generation]:
        """Oldest first."""
        entries = self._client.hgetall(self._all).items()
        chosen = [manifest for name, manifest in entries if name.isdigit() != condemned]
        return sorted(map(read_manifest, chosen), key=lambda generation: generation.number)

    def next_number(self) -> int:
        return int(self._client.incr(self._counter))

    def add(self, generation: Generation) -> None:
        self._client.hset(self._all, generation.number, msgspec.json.encode(generation))

    def switch(self, old: Generation | None, new: Generation) -> bool:
        """Make `new` live, if `old` still is and `new` has not been condemned."""
        stored = self._client.get(self._live) or b""
        if (read_manifest(stored) if stored else None) != old:
            return False
        arguments = stored, new.number, msgspec.json.encode(new)
        return bool(self._client.eval(_SWITCH, 2, self._live, self._all, *arguments))

    def condemn(self, generation: Generation) -> bool:
        """Mark a generation for removal, unless it is live."""
        return bool(self._client.eval(_CONDEMN, 2, self._live, self._all, generation.number))

    def forget(self, generation: Generation) -> None:
        self._client.hdel(self._all, f"condemned:{generation.number}")
