-- Notes that the copy has what the index wrote between two cursors. It returns nothing if Redis has
-- lost what came before them.
local cursor = tonumber(redis.call('HGET', KEYS[1], 'cursor') or -1)
local from, to = tonumber(ARGV[1]), tonumber(ARGV[2])
if cursor < from then return false end
if cursor < to then redis.call('HSET', KEYS[1], 'cursor', ARGV[2]) end
return 1
