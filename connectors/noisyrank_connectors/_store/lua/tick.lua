-- Moves the register's clock on, and returns it. ARGV is the caller's own time.
local clock = math.max(tonumber(redis.call('HGET', KEYS[1], 'clock') or 0) + 1, tonumber(ARGV[1]))
redis.call('HSET', KEYS[1], 'clock', clock)
return clock
