-- Leaves a field among a follower's positions. One that is still loading has only its lease.
if redis.call('EXISTS', KEYS[1], KEYS[2]) > 0 then redis.call('HSET', KEYS[2], 'repair', 1) end
