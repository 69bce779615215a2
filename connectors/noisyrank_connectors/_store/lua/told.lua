-- Takes people off a shard's list of news, unless they have said more since the caller looked.
-- ARGV is each id, with the value that the caller saw.
for at = 1, #ARGV, 2 do
  if redis.call('HGET', KEYS[1], ARGV[at]) == ARGV[at + 1] then
    redis.call('HDEL', KEYS[1], ARGV[at])
  end
end
