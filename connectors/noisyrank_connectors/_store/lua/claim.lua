-- Puts a follower's name in a shard's marker, and returns how many writes followers have made to it.
local state = redis.call('HGET', KEYS[1], '')
if not state then return false end
local writes = string.match(state, '^sealed %S+ (%d+)$') or '0'
redis.call('HSET', KEYS[1], '', 'sealed ' .. ARGV[1] .. ' ' .. writes)
return tonumber(writes)
