-- Revokes for ARGV[1] milliseconds, unless a revocation that lasts longer is there.
local stored = redis.pcall('GET', KEYS[1])
if stored and stored ~= 'false' then
  local left = redis.call('PTTL', KEYS[1])
  if left == -1 or left >= tonumber(ARGV[1]) then
    return
  end
end
redis.call('SET', KEYS[1], 'true', 'PX', ARGV[1])
