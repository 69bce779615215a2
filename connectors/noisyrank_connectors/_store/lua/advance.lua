-- Notes that the copy has what the index wrote between two cursors. It returns nothing if Redis has
-- lost what came before them.
local cursor = tonumber(redis.call('HGET', KEYS[1], 'cursor') or -1)
local from, to = tonumber(ARGV[1]), tonumber(ARGV[2])
local is_attached = redis.call('HEXISTS', KEYS[1], 'index') == 1
if cursor < from or (cursor < to and not is_attached) then return false end
if cursor < to then redis.call('HSET', KEYS[1], 'cursor', ARGV[2]) end
return 1
