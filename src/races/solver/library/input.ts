/** Input comes from the node's log. Output changes nothing that a thread can read. */
import { Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { OPAQUE, Unmodelled, type Value } from "../values/terms.js";
import { alike, loggedResult, type Call, type Library } from "./call.js";
import { put } from "./memory.js";

/** Takes the thread's next call of that name from the log, with what the kernel wrote to `buffer`. */
function fromLog({ tape, point, name }: Call, syscall: string, buffer: Value = 0): Value {
  const { inputs } = tape.counts;
  const input = tape.model.ground.facts.inputOf(tape.id, syscall, inputs.get(syscall) ?? 0);
  if (!input) throw new Unmodelled(`a call of ${name} that the log does not have`);
  inputs.set(syscall, (inputs.get(syscall) ?? 0) + 1);
  if (input.result < 0) tape.store(tape.descriptor + Descriptor.errno, 4, -input.result);
  if (input.bytes) put(tape, buffer, input.bytes);
  return wrap(point.instruction.type.bits, Math.max(input.result, -1));
}

export const INPUT: Library = {
  ...alike(
    "printf fprintf dprintf vprintf vfprintf puts fputs putchar putc fputc fwrite fflush perror rand random lrand48 " +
      "write pwrite pwrite64 send sendto open open64 close fsync unlink getenv sysconf clock " +
      "__printf_chk __fprintf_chk __vprintf_chk __vfprintf_chk",
    loggedResult,
  ),
  ...alike("sleep usleep nanosleep", ({ logged }) => logged ?? 0),
  rand_r(call, state) {
    call.tape.store(state, 4, OPAQUE);
    return loggedResult(call);
  },
  read: (call, _, buffer) => fromLog(call, "read", buffer),
  recv: (call, _, buffer) => fromLog(call, "recvfrom", buffer),
  ...alike("pread pread64", (call, _, buffer) => fromLog(call, "pread64", buffer)),
  clock_gettime: (call, _, buffer) => fromLog(call, "clock_gettime", buffer),
  ...alike("time gettimeofday getrandom", (call, buffer) => fromLog(call, call.name, buffer)),
  ...alike("getpid gettid", (call) => fromLog(call, call.name)),
};
