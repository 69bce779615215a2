-- Ends a load's writes to a shard. KEYS are its records and its pins, and ARGV is the load's token.
local state = redis.call('HGET', KEYS[1], '')
if state == ARGV[1] then
  redis.call('HSET', KEYS[1], '', 'sealed')
  redis.call('UNLINK', KEYS[2])
  return 1
end
return state and string.find(state, '^sealed') or false
