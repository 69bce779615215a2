-- Stores a follower's positions, if it holds the lease. Otherwise it returns who does, or ''.
-- KEYS are the lease and the hash. ARGV is the holder, whether to start afresh, and the fields.
local holder = redis.call('GET', KEYS[1]) or ''
if holder ~= ARGV[1] then return holder end
if ARGV[2] == 'afresh' then
  -- A load may have read a person's document before they lifted their refusal.
  local needs_repair = redis.call('HGET', KEYS[2], 'repair')
  redis.call('DEL', KEYS[2])
  if needs_repair then redis.call('HSET', KEYS[2], 'repair', 1) end
elseif redis.call('HEXISTS', KEYS[2], '') == 0 then
  return ''
end
for at = 3, #ARGV, 2 do redis.call('HSET', KEYS[2], ARGV[at], ARGV[at + 1]) end
return false
