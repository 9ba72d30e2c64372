"""The Lua that the bus runs on its server."""

# An entry's id is its position. The epoch is the time at which the stream was begun, so a
# server that comes back empty is told apart from one that has only been quiet.
#
# Without an event it returns the last position, having shown that an event would be taken:
# the id 0-0 is rejected only after memory, role, replicas and rights have all been checked.
APPEND = """
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
if last and ARGV[1] == '' then
  local tried = redis.pcall('XADD', KEYS[1], '0-0', 'event', '')
  if tried.err and not string.find(tried.err, 'ID specified', 1, true) then return tried end
  return last[1]
end
local epoch, number
if last then epoch, number = string.match(last[1], '(%d+)-(%d+)') else
  local now = redis.call('TIME')
  epoch, number = now[1] .. string.format('%06d', now[2]), 0
end
local id = epoch .. '-' .. string.format('%.0f', number + 1)
return redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[2], id, 'event', ARGV[1])
"""
LEASE = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""
