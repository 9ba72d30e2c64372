-- Varies wrk's path by appending a number. Arguments:
--   each FIRST   FIRST, FIRST + 1 and so on
--   zipf KEYS    Zipf 0.9 over that many keys
--   mixed KEYS   the same, with one request in 50 new, uncacheable or large
local before, after, mode, number
local drawn, at = {}, 0

function init(args)
  mode, number = args[1], tonumber(args[2])
  before, after = wrk.format(nil, wrk.path .. "@"):match("^(.-)@(.*)$")
  if mode == "each" then return end
  math.randomseed(os.time())
  local top = (number + 0.5) ^ 0.1 - 0.5 ^ 0.1
  for i = 1, 500000 do
    drawn[i] = math.floor((0.5 ^ 0.1 + top * math.random()) ^ 10 - 0.5)
  end
end

function request()
  at = at + 1
  if mode == "each" then return before .. (number + at - 1) .. after end
  if mode == "mixed" and at % 50 == 0 then
    local paths = { "/small?new=" .. math.random(1e12), "/private", "/large?" .. at % 7 }
    return wrk.format(nil, paths[at % 3 + 1])
  end
  return before .. drawn[at % #drawn + 1] .. after
end
