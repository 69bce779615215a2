-- Has the copy of the register begin with another index: all is to be read, and all to be sent.
local ENTRIES, JOURNAL, UNSENT = unpack(KEYS)
if redis.call('HGET', ENTRIES, 'index') ~= ARGV[1] then
  local unsent = redis.call('ZUNIONSTORE', UNSENT, 1, JOURNAL)
  redis.call('HSET', ENTRIES, 'index', ARGV[1], 'cursor', -1, 'unsent', unsent)
end
