-- Adds a load's rows. It returns the rows that were there already, those that were there with other
-- values, those of people who have been erased, and those added under a word, with their records.
--
-- A pin is what was upserted or deleted during the load. That is newer than the load's own row.

if not is_loading then return false end
local present = redis.call('HMGET', RECORDS, unpack(ids))
local pins = redis.call('EXISTS', PINS) == 1 and redis.call('HMGET', PINS, unpack(ids)) or {}
local repeats, conflicts, erased, with_word, their_records = {}, {}, {}, {}, {}
local width, has_words = #NO_RECORD, word_count > 0 or sayings ~= ''
local added, fields, size = {}, {}, 0

for i = 1, #ids do
  local id, pin = ids[i], pins[i]
  local record = string.sub(guesses, (i - 1) * width + 1, i * width)
  local old = present[i] or added[id]
  local word, is_changed
  if has_words then word, is_changed = heard(i) end

  if has_words and is_erased(id, word) then
    store(id, word)
    erased[#erased + 1] = i
  elseif pin then
    if is_changed then keep(id, word) end
    if pin ~= DELETED then store(id, word, laid(pin, record)) end
    repeats[#repeats + 1] = i
  elseif old then
    local list = old == settled(word, record) and repeats or conflicts
    if is_changed and list == repeats then keep(id, word) end
    list[#list + 1] = i
  else -- Nearly every row comes here, so these are written by one command.
    if is_changed then keep(id, word) end
    if word then
      record = settled(word, record)
      with_word[#with_word + 1], their_records[#their_records + 1] = i, record
    end
    added[id], fields[size + 1], fields[size + 2], size = record, id, record, size + 2
  end
end

if size > 0 then redis.call('HSET', RECORDS, unpack(fields)) end
return {repeats, conflicts, erased, with_word, their_records}
