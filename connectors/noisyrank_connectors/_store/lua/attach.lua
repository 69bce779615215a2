-- Has the copy of the register begin with another index, unless somebody else has seen to that.
-- ARGV is that index's identity, and what to note for now: the same, or that it is being attached.
local ENTRIES, UNSENT = unpack(KEYS)
if redis.call('HGET', ENTRIES, 'index') ~= ARGV[1] then
  redis.call('HSET', ENTRIES, 'index', ARGV[2], 'cursor', -1)
end
redis.call('HSET', ENTRIES, 'unsent', redis.call('ZCARD', UNSENT))
