-- As upsert.lua, but it adds no document, and what is pinned stays.

local stored = 0
for i, id in ipairs(ids) do
  local word, is_changed = heard(i)
  if is_changed then keep(id, word) end
  local old = redis.call('HGET', RECORDS, id)
  if old then
    local record = laid(part(guesses, i), old)
    local pin = is_loading and redis.call('HGET', PINS, id)
    if pin and pin ~= DELETED then record = laid(pin, record) end
    if store(id, word, record) then stored = stored + 1 end
  end
end
return stored
