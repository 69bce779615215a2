-- Marks a generation before its shards are deleted, so that nobody can switch to it meanwhile.
-- Its manifest stays until they are gone, so that an interrupted prune can be finished.
local manifest = redis.call('HGET', KEYS[2], ARGV[1])
if manifest and manifest == redis.call('GET', KEYS[1]) then return 0 end
if redis.call('HDEL', KEYS[2], ARGV[1]) == 1 then
  redis.call('HSET', KEYS[2], 'condemned:' .. ARGV[1], manifest)
end
return 1
