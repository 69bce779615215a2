-- Puts the live generation back on the list. ARGV is its number and its manifest.
if redis.call('GET', KEYS[1]) == ARGV[2] then redis.call('HSET', KEYS[2], ARGV[1], ARGV[2]) end
