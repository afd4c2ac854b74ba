-- The same function as QuotaAsk::apply. Returns {granted, count}, or nil if the key holds no count.
local quota, need, ahead = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local correction, share, ttl, cost = tonumber(ARGV[4]), tonumber(ARGV[5]), ARGV[6], tonumber(ARGV[7])
local stored = redis.call('GET', KEYS[1])
if stored and not (#stored <= 15 and string.find(stored, '^%d+$')) then
  return false
end
local before = tonumber(stored or 0)
local count = math.max(before + correction, 0)

local left = math.max(quota - count, 0)
local granted = math.min(need, math.floor(left / cost)) * cost
if granted == need * cost then
  granted = granted + math.min(ahead, math.floor((left - granted) / share))
end
count = count + granted
if count ~= before then
  local lacks_ttl = redis.call('PTTL', KEYS[1]) < 0
  redis.call('INCRBY', KEYS[1], string.format('%d', count - before))
  -- Nothing may fail once the count has changed: the caller takes an error to mean that it has not.
  if lacks_ttl then
    redis.pcall('EXPIRE', KEYS[1], ttl)
  end
end
return {granted, count}
