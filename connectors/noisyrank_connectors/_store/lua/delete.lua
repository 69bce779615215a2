-- Removes documents, and returns how many there were. What their people have said stays.

if is_loading then
  for _, id in ipairs(ids) do redis.call('HSET', PINS, id, DELETED) end
end
return redis.call('HDEL', RECORDS, unpack(ids))
