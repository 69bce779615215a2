-- Sets the attributes that each row gives, and returns how many rows were stored.
-- During a load it pins them, so that the load's own rows do not undo it.

local stored = 0
for i, id in ipairs(ids) do
  local word, is_changed = heard(i, is_loading)
  if is_changed then keep(id, word) end
  local row = part(guesses, i)
  if store(id, word, laid(row, redis.call('HGET', RECORDS, id))) then
    stored = stored + 1
    if is_loading then
      local pin = redis.call('HGET', PINS, id)
      if pin == DELETED then pin = NO_RECORD end
      redis.call('HSET', PINS, id, settled(word, pin and laid(row, pin) or row))
    end
  end
end
return stored
