-- Moves the arrival time back by ARGV[1] microseconds, if the bucket has not filled up meanwhile.
if redis.call('EXISTS', KEYS[1]) == 1 then
  redis.call('DECRBY', KEYS[1], ARGV[1])
end
