-- Says of each row what upsert.lua would do to it, in one byte. It writes nothing.

local SAME, MISSING, DIFFERENT, CLEARED, LEFT_OUT = 0, 1, 2, 3, 4

local function loses_an_attribute(old, new)
  for at = 1, #old == #new and #new or 0, 2 do
    local was_known = string.sub(old, at, at + 1) ~= UNKNOWN
    if was_known and string.sub(new, at, at + 1) == UNKNOWN then return true end
  end
  return false
end

local function change(i, old)
  local word = heard(i)
  if is_erased(ids[i], word) then return old and DIFFERENT or LEFT_OUT end
  if not old then return MISSING end
  local new = settled(word, laid(part(guesses, i), old))
  if new == old then return SAME end
  return loses_an_attribute(old, new) and CLEARED or DIFFERENT
end

local changes = {}
for i, old in ipairs(redis.call('HMGET', RECORDS, unpack(ids))) do
  changes[i] = string.char(change(i, old))
end
return table.concat(changes)
