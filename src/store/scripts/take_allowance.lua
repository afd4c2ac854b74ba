-- GCRA; the same function as gcra::take. Returns {granted, debt, now}, the last two in microseconds.
local period, burst = tonumber(ARGV[1]), tonumber(ARGV[2])
local need, ahead, reserve = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]

-- A value that is no time counts as an empty bucket, and is replaced.
local stored, owed = redis.pcall('GET', KEYS[1]), 0
if stored then
  local arrival = tonumber(stored)
  owed = (arrival and arrival == arrival) and math.max(math.floor(arrival) - now, 0) or math.huge
end
local debt = math.min(owed, math.ceil(burst * period))

local available = math.max(burst - math.ceil(debt / period), 0)
local granted = math.min(need, available)
granted = granted + math.min(ahead, math.max(available - granted - reserve, 0))
debt = debt + math.ceil(granted * period)
if debt ~= owed then
  redis.call('SET', KEYS[1], string.format('%d', now + debt), 'PX', string.format('%d', debt / 1000 + 2))
end
return {granted, debt, now}
