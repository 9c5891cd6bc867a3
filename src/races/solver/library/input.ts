/** Models of I/O. Input comes from the node's log. Output changes nothing that a thread can read. */
import { Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { OPAQUE, Unmodelled, type Value } from "../values/terms.js";
import { sameModel, loggedResult, type Call, type Library } from "./call.js";
import { put } from "./memory.js";

/** Takes the thread's next syscall of that name from the log, and stores what the kernel wrote in `buffer`. */
function fromLog({ trace, point, name }: Call, syscall: string, buffer: Value = 0): Value {
  const { inputs: counts } = trace.counts;
  const input = trace.execution.inputs.facts.inputOf(trace.id, syscall, counts.get(syscall) ?? 0);
  if (!input) throw new Unmodelled(`a call of ${name} that the log does not have`);
  counts.set(syscall, (counts.get(syscall) ?? 0) + 1);
  if (input.result < 0) trace.store(trace.descriptor + Descriptor.errno, 4, -input.result);
  if (input.bytes) put(trace, buffer, input.bytes);
  return wrap(point.instruction.type.bits, Math.max(input.result, -1));
}

export const INPUT: Library = {
  ...sameModel(
    "printf fprintf dprintf vprintf vfprintf puts fputs putchar putc fputc fwrite fflush perror rand random lrand48 " +
      "write pwrite pwrite64 send sendto open open64 close fsync unlink getenv sysconf clock " +
      "__printf_chk __fprintf_chk __vprintf_chk __vfprintf_chk",
    loggedResult,
  ),
  ...sameModel("sleep usleep nanosleep", ({ logged }) => logged ?? 0),
  rand_r(call, state) {
    call.trace.store(state, 4, OPAQUE);
    return loggedResult(call);
  },
  read: (call, _, buffer) => fromLog(call, "read", buffer),
  recv: (call, _, buffer) => fromLog(call, "recvfrom", buffer),
  ...sameModel("pread pread64", (call, _, buffer) => fromLog(call, "pread64", buffer)),
  clock_gettime: (call, _, buffer) => fromLog(call, "clock_gettime", buffer),
  ...sameModel("time gettimeofday getrandom", (call, buffer) => fromLog(call, call.name, buffer)),
  ...sameModel("getpid gettid", (call) => fromLog(call, call.name)),
};
