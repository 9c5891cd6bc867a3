-- `compiled-loop.lua SAMPLER SIGNALS` computes until that many signals have come in the machine code of its loop.
local ffi = require("ffi")
local util = require("jit.util")

ffi.cdef([[
  void start_sampling(void);
  int samples_within(uintptr_t start, size_t size);
]])
local sampler = ffi.load(arg[1])

local function compute(x)
  for i = 1, 1000000 do
    x = (x * 31 + i) % 1000003
  end
  return x
end

-- This is the first loop to get hot, so its trace is number 1.
local x = compute(1)
local code, address = util.tracemc(1)
assert(code, "the loop has not been compiled")

sampler.start_sampling()
local signals
repeat
  x = compute(x)
  signals = sampler.samples_within(address, #code)
until signals >= tonumber(arg[2])
print(signals .. " signals in compiled code, result " .. x)
