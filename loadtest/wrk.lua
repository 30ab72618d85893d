-- Sends the requests in a file, one "KEY<tab>BODY" a line, round and round, and prints the result as JSON.
local prepared, position = {}, 0

function init(arguments)
  for line in io.lines(arguments[1]) do
    local key, body = line:match("^(.-)\t(.*)$")
    local headers = { ["Authorization"] = "Bearer " .. key, ["Content-Type"] = "application/json" }
    prepared[#prepared + 1] = wrk.format("POST", nil, headers, body)
  end
  local pause = tonumber(arguments[2])
  if pause > 0 then
    function delay() return math.floor(2 * pause * math.random() + 0.5) end
  end
end

function request()
  position = position % #prepared + 1
  return prepared[position]
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"requests": %d, "seconds": %f, "refused": %d, "unanswered": %d, "median_ms": %f, "p99_ms": %f}\n',
    summary.requests, summary.duration / 1e6, errors.status,
    errors.connect + errors.read + errors.write + errors.timeout,
    latency:percentile(50) / 1000, latency:percentile(99) / 1000))
end
