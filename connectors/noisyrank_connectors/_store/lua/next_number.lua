-- A generation's number, past all that are on record even if the counter was lost or rolled back.
-- KEYS is the counter, and ARGV the highest number that the caller has seen.
local number = math.max(tonumber(redis.call('GET', KEYS[1]) or 0), tonumber(ARGV[1])) + 1
redis.call('SET', KEYS[1], number)
return number
