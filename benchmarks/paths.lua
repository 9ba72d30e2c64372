-- Varies wrk's requests. Most modes append a number to the path. Arguments:
--   each FIRST       FIRST, FIRST + 1 and so on
--   zipf KEYS        Zipf 0.9 over that many keys
--   visitors KEYS    the same, each with one of 1,000 cookies and a referrer that is drawn alike
--   site KEYS ETAG   the same, with 15% conditional, 10% uncacheable and 2% POST
--   post             a small form
local FORM = "name=A+reader&comment=" .. string.rep("word+", 40)
local before, after, mode, number
local requests, at = {}, 0

local function draw()
  local top = (number + 0.5) ^ 0.1 - 0.5 ^ 0.1
  return math.floor((0.5 ^ 0.1 + top * math.random()) ^ 10 - 0.5)
end

local function post(headers)
  headers["Content-Type"] = "application/x-www-form-urlencoded"
  return wrk.format("POST", "/form", headers, FORM)
end

local function visit(tag)
  local headers, kind = {}, tag and math.random() or 1
  for name, value in pairs(wrk.headers) do headers[name] = value end
  headers["Referer"] = "https://site.test/articles/" .. draw()
  headers["Cookie"] = "_ga=GA1.1." .. 1000000000 + math.random(1000) .. ".1700000000"
  if kind < 0.02 then return post(headers) end
  if kind < 0.12 then return wrk.format("GET", "/private", headers) end
  if kind < 0.27 then headers["If-None-Match"] = tag end
  return wrk.format("GET", wrk.path .. draw(), headers)
end

function init(args)
  mode, number = args[1], tonumber(args[2])
  before, after = wrk.format(nil, wrk.path .. "@"):match("^(.-)@(.*)$")
  math.randomseed(os.time())
  for i = 1, ({ zipf = 200000, visitors = 30000, site = 30000, post = 1 })[mode] or 0 do
    requests[i] = mode == "zipf" and draw() or mode == "post" and post(wrk.headers) or visit(args[3])
  end
end

function request()
  at = at + 1
  if mode == "each" then return before .. string.format("%d", number + at - 1) .. after end
  local next = requests[at % #requests + 1]
  return mode == "zipf" and before .. next .. after or next
end
