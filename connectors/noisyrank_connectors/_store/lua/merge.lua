-- Merges entries into Redis's copy of the register, and returns each row that changed it, with its time.
--
-- Of two entries with one name, the later counts. And no group is held for somebody who refuses:
-- a refusal takes back the groups that it covers, and keeps new ones out.
--
-- ARGV is the mode, the caller's time, the cursor that the copy must have reached, and then each
-- entry's name and value. entries.py spells those.

local ENTRIES, JOURNAL, UNSENT, TOPICS = unpack(KEYS)
local mode, now, least_cursor = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local clock, cursor, index = unpack(redis.call('HMGET', ENTRIES, 'clock', 'cursor', 'index'))
if tonumber(cursor or -1) < least_cursor then return false end
clock = math.max(tonumber(clock or 0), now)

local function name_of(...) return table.concat({...}, '\0') end

-- Returns the time and the answer. The answer is '' for a refusal, and nil if there is none.
local function parsed(value)
  if not value then return 0 end
  local time, answer = string.match(value, '^(%d+)%z(.*)$')
  return tonumber(time or value), answer
end

local function stored(name) return parsed(redis.call('HGET', ENTRIES, name)) end

local function store(name, time, answer, is_in_index)
  clock = math.max(clock + 1, time)
  local value = string.format('%.0f', time) .. (answer and '\0' .. answer or '')
  redis.call('HSET', ENTRIES, name, value)
  redis.call('ZADD', JOURNAL, clock, name)
  if index and not is_in_index then redis.call('ZADD', UNSENT, clock, name) end
end

local topics = {}
for _, topic in ipairs(redis.call('SMEMBERS', TOPICS)) do
  topics[topic] = {string.match(topic, '^(%Z*)%z(%Z*)%z(%Z*)$')}
end

local function note_topic(kind, collection, attribute)
  local topic = name_of(kind, collection, attribute)
  if not topics[topic] then
    topics[topic] = {kind, collection, attribute}
    redis.call('SADD', TOPICS, topic)
  end
end

local function is_refusal(kind, answer) return answer == '' or (answer and kind == 'erased') end

local function is_group(kind, answer)
  return answer and answer ~= '' and (kind == 'declared' or kind == 'confirmed')
end

-- Whether a refusal under one topic concerns a group in that collection and attribute.
local function covers(topic, collection, attribute)
  local kind, own_collection, own_attribute = unpack(topic)
  if kind == 'erased' then return true end
  return own_collection == collection and (kind == 'opt_out' or own_attribute == attribute)
end

-- An entry from elsewhere can come before the one that lifted an earlier refusal.
local function outranks(refused_at, answered_at) return mode == 'said' or refused_at > answered_at end

local function is_refused(kind, collection, attribute, key, time)
  for name, topic in pairs(topics) do
    -- In the field that a person declares in, a group replaces their refusal.
    local is_replaced = kind == 'declared' and topic[1] == 'declared'
    if covers(topic, collection, attribute) and not is_replaced then
      local refused_at, answer = stored(name_of(name, key))
      if is_refusal(topic[1], answer) and outranks(refused_at, time) then return true end
    end
  end
  return false
end

local function take_back_groups(refusal, key, time)
  for name, topic in pairs(topics) do
    if covers(refusal, topic[2], topic[3]) then
      local answered_at, answer = stored(name_of(name, key))
      if is_group(topic[1], answer) and outranks(time, answered_at) then
        store(name_of(name, key), math.max(time, answered_at + 1), nil)
      end
    end
  end
end

-- Returns the entry's time, if it was taken.
local function merge(name, value)
  local time, answer = parsed(value)
  local old_time, old_answer = stored(name)
  local is_timed, is_in_index = time > 0, mode == 'kept'
  if not is_timed then time = clock + 1 end
  if time < old_time then return false end
  if is_in_index then redis.call('ZREM', UNSENT, name) end
  if time == old_time and (answer == old_answer or not is_in_index) then return false end

  local kind, collection, attribute, key = string.match(name, '^(%Z*)%z(%Z*)%z(%Z*)%z(.*)$')
  note_topic(kind, collection, attribute)
  if is_group(kind, answer) and is_refused(kind, collection, attribute, key, time) then
    -- An entry that has a time is held somewhere else already, and must be taken back there.
    if is_timed and old_answer ~= '' then store(name, time + 1, nil) end
    return false
  end
  store(name, time, answer, is_in_index)
  if is_refusal(kind, answer) then take_back_groups({kind, collection, attribute}, key, time) end
  if collection == '' then redis.call('HSET', ENTRIES, 'last erasure', clock) end
  return time
end

local taken = {}
for at = 4, #ARGV, 2 do
  local time = merge(ARGV[at], ARGV[at + 1])
  if time then taken[#taken + 1] = {(at - 4) / 2, time} end
end
redis.call('HSET', ENTRIES, 'clock', clock, 'unsent', redis.call('ZCARD', UNSENT))
if #taken > 0 then redis.call('HSET', ENTRIES, 'is used', 1) end
return taken
