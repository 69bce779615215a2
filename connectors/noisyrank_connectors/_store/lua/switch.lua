-- Makes a generation live. KEYS are the live manifest and the hash of generations.
-- ARGV is the live manifest that the caller decided on, then the new one's number and manifest.
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
if redis.call('HEXISTS', KEYS[2], ARGV[2]) == 0 then return 0 end
redis.call('HSET', KEYS[2], ARGV[2], ARGV[3])
redis.call('SET', KEYS[1], ARGV[3])
return 1
