-- Follows precedence.lua, in the scripts that are given a writer's rows.
--
-- A row has guesses, and may have what its person says in the source's fields. That goes into their
-- word first. Whoever has said something new is listed in NEWS, until the register has been told.

local guesses, sayings, stamp = ARGV[5], ARGV[6], tonumber(ARGV[7])
local are_people = ARGV[10] == '1'

-- A follower's write goes through only if the shard's marker is as that follower left it.
if ARGV[8] ~= '' then
  if state ~= ARGV[8] then return false end
  redis.call('HSET', RECORDS, '', ARGV[9])
end

local word_count = redis.call('HLEN', WORDS) - 1
if word_count < 0 then return redis.error_reply('a shard has lost what its people have said') end
local words = word_count > 0 and redis.call('HMGET', WORDS, unpack(ids)) or {}

-- A row can also have a field that is blank, or that the writer does not read.
local BLANK, UNHEARD = 253, 254
local ANYTHING_TO_KEEP = '[^%z\253\254]'
local changed_words = {}

local function stored_word(i)
  local word = changed_words[ids[i]] or words[i]
  return word and unpacked(word)
end

-- What a saying puts in a slot. A blank takes back a group, but never a refusal.
-- What a person said on one document outlasts it, so their other documents take nothing back.
local function meaning(word, slot, value)
  local takes_back = value == BLANK or value == NOTHING or word.said[slot] == REFUSAL
  if are_people and takes_back and value ~= REFUSAL then return UNHEARD end
  if value == BLANK then return word.said[slot] == REFUSAL and UNHEARD or NOTHING end
  local is_refused = word.said[OPT_OUT] == REFUSAL or word.said[slot + 1] == REFUSAL
  return is_group(value) and is_refused and UNHEARD or value
end

-- Returns the person's word with this row's sayings in it, and whether they changed it.
-- With `renews`, saying the same again counts too, so that a load's older row cannot undo it.
local function heard(i, renews)
  local word = stored_word(i)
  if sayings == '' then return word, false end
  local said = part(sayings, i)
  if not (word or renews or string.find(said, ANYTHING_TO_KEEP)) then return word, false end
  if is_erased(ids[i], word) then return word, false end
  word = word or unpacked(SILENCE)
  local is_changed = false
  for slot = OPT_OUT, SLOTS do
    local value = meaning(word, slot, string.byte(said, slot))
    if value ~= UNHEARD and stamp >= word.times[slot] and (renews or value ~= word.said[slot]) then
      word.said[slot], word.times[slot], is_changed = value, stamp, true
    end
  end
  return word, is_changed
end

local function keep(id, word)
  changed_words[id] = packed(word)
  redis.call('HSET', WORDS, id, changed_words[id])
  redis.call('HSET', NEWS, id, stamp)
end
