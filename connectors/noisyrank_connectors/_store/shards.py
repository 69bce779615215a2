"""Writes to a generation's shards. Each is a script, so it cannot revive a shard that is gone."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import MARKER, Generation

Insertion = Callable[[], tuple[int, list[int]]]
"""Writes a batch, and returns how many rows were there already, and those that conflict."""

_SEALED = "sealed"
_ROWS_PER_SCRIPT = 500  # A script blocks Redis while it runs, and searches are waiting.

# In each script KEYS are the shard and its pins, and ARGV is the load's token, the ids joined by
# NUL, and their records joined by nothing.
_PRELUDE = """
local state = redis.call('HGET', KEYS[1], '')
local ids, count = {}, 0
for id in string.gmatch(ARGV[2], '%Z+') do count = count + 1; ids[count] = id end
local width = #ARGV[3] / count
local function record(i) return string.sub(ARGV[3], (i - 1) * width + 1, i * width) end
local function blend(mask, chosen, other)
  return (string.gsub(mask, '()(.)', function(at, flag)
    return string.sub(flag == '1' and chosen or other, at, at)
  end))
end
"""

# Returns, for each id that was there already, its number: negative if its record differs.
# A pin is a mask of the bytes that an upsert has set, or "erased".
_INSERT = """
if state ~= ARGV[1] then return false end
local present = redis.call('HMGET', KEYS[1], unpack(ids))
local pins = redis.call('EXISTS', KEYS[2]) == 1 and redis.call('HMGET', KEYS[2], unpack(ids)) or {}
local fields, size, repeats, seen = {}, 0, {}, {}
for i = 1, count do
  local id, new = ids[i], record(i)
  local old = present[i] or seen[id]
  if pins[i] then
    repeats[#repeats + 1] = i
    if pins[i] ~= 'erased' then redis.call('HSET', KEYS[1], id, blend(pins[i], old, new)) end
  elseif old then
    repeats[#repeats + 1] = old == new and i or -i
  else
    seen[id], fields[size + 1], fields[size + 2], size = new, id, new, size + 2
  end
end
if size > 0 then redis.call('HSET', KEYS[1], unpack(fields)) end
return repeats
"""

# ARGV[4] has a 1 for each byte of a record to replace. The other bytes are kept.
_UPSERT = """
if not state then return false end
for i = 1, count do
  local id, old = ids[i], redis.call('HGET', KEYS[1], ids[i])
  redis.call('HSET', KEYS[1], id, old and blend(ARGV[4], record(i), old) or record(i))
  local pin = state == ARGV[1] and (redis.call('HGET', KEYS[2], id) or ARGV[4])
  if pin and pin ~= 'erased' then redis.call('HSET', KEYS[2], id, blend(ARGV[4], ARGV[4], pin)) end
end
return count
"""

_ERASE = """
local erased = redis.call('HDEL', KEYS[1], unpack(ids))
if state == ARGV[1] then
  for i = 1, count do redis.call('HSET', KEYS[2], ids[i], 'erased') end
end
return erased
"""

_SEAL = f"""
local state = redis.call('HGET', KEYS[1], '')
if state ~= ARGV[1] and state ~= '{_SEALED}' then return false end
redis.call('HSET', KEYS[1], '', '{_SEALED}')
redis.call('UNLINK', KEYS[2])
return 1
"""


class Shards:
    """The hashes, from id to record, that hold one generation."""

    def __init__(self, client: Client, generation: Generation) -> None:
        self._client, self._generation = client, generation
        self._keys = [
            (generation.shard_key(s), generation.pins_key(s)) for s in range(generation.shards)
        ]

    def create(self) -> None:
        self._run([("HSET", key, MARKER, self._generation.token) for key, _ in self._keys])

    def seal(self) -> None:
        """Refuse the load's writes from now on."""
        token = self._generation.token
        self._check(self._run([("EVAL", _SEAL, 2, *keys, token) for keys in self._keys]))

    def drop(self) -> None:
        self._run([("UNLINK", key) for keys in self._keys for key in keys])

    def count(self) -> int | None:
        """How many documents there are, or None if a shard is missing."""
        sizes: list[int] = self._run([("HLEN", key) for key, _ in self._keys])
        return sum(sizes) - len(sizes) if all(sizes) else None

    def pinned(self) -> int:
        """How many documents have been upserted or erased during the load."""
        return sum(self._run([("HLEN", pins) for _, pins in self._keys]))

    def insertion(self, ids: list[bytes], records: bytes) -> Insertion:
        """Get ready to add new ids, so that one batch can be packed while Redis takes another."""
        rows, commands = self._scripts(_INSERT, ids, records)

        @translated_errors()
        def send() -> tuple[int, list[int]]:
            replies = self._run(commands)
            self._check(replies)
            pairs = zip(rows, replies, strict=True)
            conflicts = [part[-n - 1] for part, reply in pairs for n in reply if n < 0]
            return sum(map(len, replies)) - len(conflicts), sorted(map(int, conflicts))

        return send

    def upsert(self, ids: list[bytes], records: bytes, replaced: list[bool]) -> None:
        """Set the `replaced` columns, if the generation is still there."""
        mask = "".join("11" if flag else "00" for flag in replaced)
        self._run(self._scripts(_UPSERT, ids, records, mask)[1])

    def erase(self, ids: list[bytes]) -> int:
        return sum(self._run(self._scripts(_ERASE, ids, b"")[1]))

    def scan(self) -> Iterator[dict[bytes, bytes]]:
        """Every document, in hash order: any stretch of it is a random sample."""
        for key, _ in self._keys:
            cursor, whole = None, False
            while cursor != 0:
                cursor, page = self._client.hscan(key, cursor or 0, count=2000)
                whole |= page.pop(MARKER, None) is not None
                yield page
            self._check([(whole and self._client.exists(key)) or None])

    def _scripts(
        self, script: str, ids: list[bytes], records: bytes, *extra: str
    ) -> tuple[list[Any], list[Any]]:
        """The calls that run a script over the rows, shard by shard, and the rows of each."""
        if not ids:
            return [], []
        order, spans = self._generation.split(ids)
        by_shard = np.array(ids, dtype=object)[order].tolist()
        packed = np.frombuffer(records, dtype=np.uint8).reshape(len(ids), -1)[order]
        # Only an open load has pins. While a cluster moves a slot, it refuses a script that names
        # a key which does not exist.
        rows, commands, keys = [], [], 1 if self._generation.committed and script != _INSERT else 2
        for shard, span in spans:
            for start in range(span.start, span.stop, _ROWS_PER_SCRIPT):
                part = slice(start, min(start + _ROWS_PER_SCRIPT, span.stop))
                data = self._generation.token, b"\0".join(by_shard[part]), packed[part].tobytes()
                commands.append(
                    ("EVAL", _PRELUDE + script, keys, *self._keys[shard][:keys], *data, *extra)
                )
                rows.append(order[part])
        return rows, commands

    def _run(self, commands: list[tuple[Any, ...]]) -> list[Any]:
        pipeline = self._client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        return list(pipeline.execute())

    def _check(self, replies: list[Any]) -> None:
        if None in replies:
            raise StoreError(
                f"generation {self._generation.number} of {self._generation.collection} has been "
                "committed, overtaken by a later load, or removed: start again"
            )
