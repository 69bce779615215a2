-- Gives a shard one page of the register's journal, and settles the records that it concerns.
--
-- The marker of WORDS says how far the shard has got, and it is returned. It moves in the same step,
-- so a shard that loses writes, or whose writer is killed, asks for them again. With it comes
-- the number of refusals that were lifted.

local entries, from, to = ARGV[5], tonumber(ARGV[6]), tonumber(ARGV[7])
local reached = tonumber(redis.call('HGET', WORDS, '') or 0)
if reached < from then return {reached, 0} end
local lifted = 0

for i, id in ipairs(ids) do
  local slot, value, time = struct.unpack('<BBd', part(entries, i))
  local word = unpacked(redis.call('HGET', WORDS, id) or SILENCE)
  if time > word.times[slot] or (time == word.times[slot] and value ~= word.said[slot]) then
    if word.said[slot] == REFUSAL and value == NOTHING then lifted = lifted + 1 end
    word.said[slot], word.times[slot] = value, time
    if slot == ERASED and value == REFUSAL then -- A load may have a group that is still news.
      for other, said in ipairs(word.said) do
        if is_group(said) then word.said[other] = NOTHING end
      end
    end
    redis.call('HSET', WORDS, id, packed(word))
    local old = redis.call('HGET', RECORDS, id)
    if old and #old ~= #NO_RECORD then old = NO_RECORD end
    -- Naming a group is enough to have a record. A load adds those when it has all its rows.
    if old or (is_group(value) and not is_loading) then store(id, word, old or NO_RECORD) end
    if is_loading and value == REFUSAL then
      local pin = redis.call('HGET', PINS, id)
      if pin and pin ~= DELETED then redis.call('HSET', PINS, id, settled(word, pin)) end
    end
  end
end

reached = math.max(reached, to)
redis.call('HSET', WORDS, '', reached)
redis.call('HSET', NEWS, '', '')
return {reached, lifted}
