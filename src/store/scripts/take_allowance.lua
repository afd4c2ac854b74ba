-- GCRA for each key; the same function as gcra::take. ARGV[1] packs eight doubles for each run of keys with the same
-- ask, which is far cheaper to read than arguments. Returns {now, granted, debt, granted, debt, ...}, in microseconds.
local call, keys, packed = redis.call, KEYS, ARGV[1]
local min, max, ceil, floor, format = math.min, math.max, math.ceil, math.floor, string.format
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local stored, written, reply, last = call('MGET', unpack(keys)), {}, {now}, 0
for at = 1, #packed, 64 do
  local count, period, burst, need, cost, credit, ahead, reserve = struct.unpack('<dddddddd', packed, at)
  -- Most buckets are full, so the answer for one serves the next.
  local answered, granted, debt, arrival, ttl
  for index = last + 1, last + count do
    local key, owed = keys[index], 0
    local value = written[key] or stored[index]
    if value then
      -- A value that is no time counts as an empty bucket, and is replaced.
      value = tonumber(value)
      owed = (value and value == value) and max(floor(value) - now, 0) or math.huge
    end
    if owed ~= answered then
      answered, debt = owed, min(owed, ceil(burst * period))
      local available = max(burst - ceil(debt / period), 0)
      local passing = min(need, floor((available + credit) / cost))
      granted = max(passing * cost - credit, 0)
      if passing == need then
        granted = granted + min(ahead, max(available - granted - reserve, 0))
      end
      debt = debt + ceil(granted * period)
      if debt ~= owed then
        arrival, ttl = format('%d', now + debt), format('%d', debt / 1000 + 2)
      end
    end
    if debt ~= owed then
      written[key] = arrival
      call('SET', key, arrival, 'PX', ttl)
    end
    reply[2 * index], reply[2 * index + 1] = granted, debt
  end
  last = last + count
end
return reply
