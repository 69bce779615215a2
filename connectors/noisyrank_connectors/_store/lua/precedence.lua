-- What every script that writes a shard's records begins with.
--
-- THE RULE: nothing is stored for somebody who has been erased. For anybody else, each attribute is
-- the first of these that they have: a refusal, a declared group, a confirmed group, and a guess.
-- `settled` is that rule, and `store` is the only way to write a record.
--
-- The register is in another slot of a cluster, so each shard has its own people's `words`. A word
-- has a slot for each thing that a person can say, with its value and its time. rows.py has the
-- same numbers.

local RECORDS, WORDS, NEWS, PINS = unpack(KEYS)
local token, sizes = ARGV[1], {string.byte(ARGV[2], 1, -1)} -- Each attribute's number of groups.
local is_keyed_by_index = ARGV[3] == '1'
local state = redis.call('HGET', RECORDS, '')
if not state then return false end -- A script must not revive a shard that is gone.
local is_loading = state == token

local ids = {}
for id in string.gmatch(ARGV[4], '%Z+') do ids[#ids + 1] = id end

-- The i-th of the equal parts of a text that has one for each id.
local function part(text, i)
  local width = #text / #ids
  return string.sub(text, (i - 1) * width + 1, i * width)
end

local ERASED, OPT_OUT, SLOTS = 1, 2, 2 + 2 * #sizes
local function declared(attribute) return 2 * attribute + 1 end
local function confirmed(attribute) return 2 * attribute + 2 end

-- A slot holds one of these, or a group's number. OTHER is a group that this generation lacks.
local NOTHING, OTHER, REFUSAL = 0, 252, 255
local function is_group(value) return value ~= NOTHING and value <= OTHER end

local TIMES = '<' .. string.rep('d', SLOTS)
local SILENCE = string.rep('\0', 9 * SLOTS)

local function unpacked(word)
  return {said = {string.byte(word, 1, SLOTS)}, times = {struct.unpack(TIMES, word, SLOTS + 1)}}
end

local function packed(word)
  return string.char(unpack(word.said)) .. struct.pack(TIMES, unpack(word.times, 1, SLOTS))
end

-- The codes of a record's columns, as in schema.py. NOT_GIVEN is never stored.
local NOT_GIVEN, OPTED_OUT, UNKNOWN = '\249\255', '\254\255', '\255\255'
local CONFIRMED, DECLARED = {'\250\255', '\251\255'}, {'\252\255', '\253\255'}
local DELETED = 'erased' -- The pin of a document that a load must leave out.

local NO_RECORD = ''
for _, size in ipairs(sizes) do NO_RECORD = NO_RECORD .. string.rep(UNKNOWN, size) end

local function certain(codes, group, size)
  if group == OTHER then return string.rep(UNKNOWN, size) end
  return string.rep(codes[1], group - 1) .. codes[2] .. string.rep(codes[1], size - group)
end

-- Columns that were an answer say nothing once it has been taken back.
local function only_guessed(columns)
  local is_answer = string.byte(columns, 2) == 255 and string.sub(columns, 1, 2) ~= NOT_GIVEN
  return is_answer and string.rep(UNKNOWN, #columns / 2) or columns
end

local function settled(word, record)
  if not word then return record end
  local attributes, at = {}, 1
  for attribute, size in ipairs(sizes) do
    local own, asked = word.said[declared(attribute)], word.said[confirmed(attribute)]
    if word.said[OPT_OUT] == REFUSAL or own == REFUSAL or asked == REFUSAL then
      attributes[attribute] = string.rep(OPTED_OUT, size)
    elseif own ~= NOTHING then
      attributes[attribute] = certain(DECLARED, own, size)
    elseif asked ~= NOTHING then
      attributes[attribute] = certain(CONFIRMED, asked, size)
    else
      attributes[attribute] = only_guessed(string.sub(record, at, at + 2 * size - 1))
    end
    at = at + 2 * size
  end
  return table.concat(attributes)
end

local function is_erased(id, word)
  if word and word.said[ERASED] == REFUSAL then return true end
  local own_id = is_keyed_by_index and string.match(id, '/(.+)')
  local own_word = own_id and redis.call('HGET', WORDS, own_id)
  return own_word and string.byte(own_word, ERASED) == REFUSAL
end

-- Returns whether it was stored. A load pins those whom it loses, so that its count adds up.
local function store(id, word, record)
  if is_erased(id, word) then
    redis.call('HDEL', RECORDS, id)
    if is_loading then redis.call('HSET', PINS, id, DELETED) end
    return false
  end
  redis.call('HSET', RECORDS, id, settled(word, record))
  return true
end

-- The columns that `top` gives, and the others from `bottom`, which may be missing or damaged.
local function laid(top, bottom)
  if not string.find(top, NOT_GIVEN, 1, true) then return top end
  if not bottom or #bottom ~= #top then bottom = NO_RECORD end
  local columns = {}
  for at = 1, #top, 2 do
    local column = string.sub(top, at, at + 1)
    columns[#columns + 1] = column == NOT_GIVEN and string.sub(bottom, at, at + 1) or column
  end
  return table.concat(columns)
end
