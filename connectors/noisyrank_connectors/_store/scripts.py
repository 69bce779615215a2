"""The Lua that writes to a shard. A script is atomic, and cannot revive a shard that is gone.

In each, KEYS are the shard and its pins. ARGV is the load's token, the ids joined by NUL, their
records joined by nothing, a rule for each byte of a record, and a follower's old and new marker.
"""

KEEP, GUESS, AUTHORITY, RAISE = "0", "1", "2", "3"
"""The rules by which a new column meets a stored one.

KEEP   The stored one stays, unless the new one is a refusal.
GUESS  The new one replaces anything of the same or a lower origin.
AUTHORITY  The writer reads people's answers, so it also replaces those that were withdrawn.
RAISE  The new one replaces only a lower origin.
"""
SEALED = "sealed"
MISSING, DIFFERENT, CLEARED = 1, 2, 3

_PRELUDE = f"""
local state = redis.call('HGET', KEYS[1], '')
if ARGV[5] ~= '' then
  if state ~= ARGV[5] then return false end
  redis.call('HSET', KEYS[1], '', ARGV[6])
end
local ids, count = {{}}, 0
for id in string.gmatch(ARGV[2], '%Z+') do count = count + 1; ids[count] = id end
local width = #ARGV[3] / count
local function record(i) return string.sub(ARGV[3], (i - 1) * width + 1, i * width) end

local UNKNOWN, INFERRED, CONFIRMED, OPTED_OUT = 0, 1, 2, 4
local function origin(packed, at)
  local low, high = string.byte(packed, at, at + 1)
  if high < 255 or low < 250 then return INFERRED end
  if low == 255 then return UNKNOWN end
  return math.floor((low - 246) / 2)
end

local function replaces(rule, old, new)
  if rule == '{KEEP}' then return new == OPTED_OUT end
  if rule == '{RAISE}' then return new > old end
  if rule == '{AUTHORITY}' and old ~= CONFIRMED then return true end
  return math.max(new, INFERRED) >= old
end

local function merged(rules, old, new)
  if not old or old == new or #old ~= width then return new end
  local columns = {{}}
  for at = 1, width, 2 do
    local is_new = replaces(string.sub(rules, at, at), origin(old, at), origin(new, at))
    columns[#columns + 1] = string.sub(is_new and new or old, at, at + 1)
  end
  return table.concat(columns)
end
"""

# Returns, for each id that was there already, its number: negative if its record differs.
# A pin is "erased", or the rules under which an upsert came first. The load's row is the older of
# the two, so it is merged as if it had been there before.
INSERT = (
    _PRELUDE
    + """
if state ~= ARGV[1] then return false end
local present = redis.call('HMGET', KEYS[1], unpack(ids))
local pins = redis.call('EXISTS', KEYS[2]) == 1 and redis.call('HMGET', KEYS[2], unpack(ids)) or {}
local fields, size, repeats, seen = {}, 0, {}, {}
for i = 1, count do
  local id, new = ids[i], record(i)
  local old = present[i] or seen[id]
  if pins[i] then
    repeats[#repeats + 1] = i
    if old and pins[i] ~= 'erased' then
      redis.call('HSET', KEYS[1], id, merged(pins[i], new, old))
    end
  elseif old then
    repeats[#repeats + 1] = old == new and i or -i
  else
    seen[id], fields[size + 1], fields[size + 2], size = new, id, new, size + 2
  end
end
if size > 0 then redis.call('HSET', KEYS[1], unpack(fields)) end
return repeats
"""
)

UPSERT = (
    _PRELUDE
    + f"""
if not state then return false end
local function pinned(pin)
  return (string.gsub(ARGV[4], '(){KEEP}', function(at) return string.sub(pin, at, at) end))
end
for i = 1, count do
  local id = ids[i]
  redis.call('HSET', KEYS[1], id, merged(ARGV[4], redis.call('HGET', KEYS[1], id), record(i)))
  local pin = state == ARGV[1] and (redis.call('HGET', KEYS[2], id) or ARGV[4])
  if pin and pin ~= 'erased' then redis.call('HSET', KEYS[2], id, pinned(pin)) end
end
return count
"""
)

# As UPSERT, but it adds no document and leaves no pin.
AMEND = (
    _PRELUDE
    + """
for i, old in ipairs(redis.call('HMGET', KEYS[1], unpack(ids))) do
  if old then redis.call('HSET', KEYS[1], ids[i], merged(ARGV[4], old, record(i))) end
end
return count
"""
)

# Says of each row what UPSERT would do to it. It writes nothing.
COMPARE = (
    _PRELUDE
    + f"""
if not state then return false end
local function change(old, new)
  if not old then return {MISSING} end
  local result = merged(ARGV[4], old, new)
  if result == old then return 0 end
  for at = 1, #old == width and width or 0, 2 do
    if origin(result, at) == UNKNOWN and origin(old, at) ~= UNKNOWN then return {CLEARED} end
  end
  return {DIFFERENT}
end
local changes = {{}}
for i, old in ipairs(redis.call('HMGET', KEYS[1], unpack(ids))) do
  changes[i] = string.char(change(old, record(i)))
end
return table.concat(changes)
"""
)

ERASE = (
    _PRELUDE
    + """
local erased = redis.call('HDEL', KEYS[1], unpack(ids))
if state == ARGV[1] then
  for i = 1, count do redis.call('HSET', KEYS[2], ids[i], 'erased') end
end
return erased
"""
)

# As ERASE, for ids that must not stay even in a pin. Their opt-out keeps the load away.
FORGET = (
    _PRELUDE
    + """
if state == ARGV[1] then redis.call('HDEL', KEYS[2], unpack(ids)) end
return redis.call('HDEL', KEYS[1], unpack(ids))
"""
)

# These two take other arguments: the load's token, and a follower's name.
SEAL = f"""
local state = redis.call('HGET', KEYS[1], '')
if state == ARGV[1] then
  redis.call('HSET', KEYS[1], '', '{SEALED}')
  redis.call('UNLINK', KEYS[2])
  return 1
end
return state and string.find(state, '^{SEALED}') or false
"""

CLAIM = f"""
local state = redis.call('HGET', KEYS[1], '')
if not state then return false end
local writes = string.match(state, '^{SEALED} %S+ (%d+)$') or '0'
redis.call('HSET', KEYS[1], '', '{SEALED} ' .. ARGV[1] .. ' ' .. writes)
return tonumber(writes)
"""
