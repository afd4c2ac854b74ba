-- GCRA for each key; the same function as gcra::take. ARGV[1] packs seven doubles a key, which is far cheaper to
-- read than seven arguments. Returns {now, granted, debt, granted, debt, ...}, with times in microseconds.
local min, max, ceil, floor, format = math.min, math.max, math.ceil, math.floor, string.format
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local stored, written, reply = redis.call('MGET', unpack(KEYS)), {}, {now}

for index, key in ipairs(KEYS) do
  local period, burst, need, cost, credit, ahead, reserve = struct.unpack('<ddddddd', ARGV[1], index * 56 - 55)

  -- A value that is no time counts as an empty bucket, and is replaced.
  local value, owed = written[key] or stored[index], 0
  if value then
    local arrival = tonumber(value)
    owed = (arrival and arrival == arrival) and max(floor(arrival) - now, 0) or math.huge
  end
  local debt = min(owed, ceil(burst * period))

  local available = max(burst - ceil(debt / period), 0)
  local passing = min(need, floor((available + credit) / cost))
  local granted = max(passing * cost - credit, 0)
  if passing == need then
    granted = granted + min(ahead, max(available - granted - reserve, 0))
  end
  debt = debt + ceil(granted * period)
  if debt ~= owed then
    written[key] = now + debt
    redis.call('SET', key, format('%d', now + debt), 'PX', format('%d', debt / 1000 + 2))
  end
  reply[2 * index], reply[2 * index + 1] = granted, debt
end
return reply
