/** Models of I/O. Input comes from the node's log. Output changes nothing that a thread can read. */
import { untilNul } from "../../../support/struct.js";
import { SYSTEM_CALLS, type SystemCall } from "../../compiler/system-calls.js";
import { kindOfCall, type Input } from "../inputs/facts.js";
import { Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { OPAQUE, Unmodelled } from "../values/terms.js";
import { sameModel, loggedResult, type Call, type Library } from "./call.js";
import { allocate, put } from "./memory.js";

const MAX_PATH = 4096;
/** In a `struct utsname`. */
const NODE_NAME_AT = 65;

/** Takes the thread's next call of one of these syscalls from the log. */
export function takeInput({ trace, name, args }: Call, syscalls: string[]): Input {
  const { inputs: counts } = trace.counts;
  for (const kind of syscalls.map((syscall) => kindOfCall(syscall, args[0]))) {
    const input = trace.execution.inputs.facts.inputOf(trace.id, kind, counts.get(kind) ?? 0);
    if (!input) continue;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    if (input.result < 0) trace.store(trace.descriptor + Descriptor.errno, 4, -input.result);
    return input;
  }
  throw new Unmodelled(`a call of ${name} that the log does not have`);
}

/** Stores what the kernel wrote in the call's buffers, and returns the syscall's result, with -1 for any error. */
function fromLog(call: Call, { syscalls, buffers }: SystemCall): number {
  const { result, written } = takeInput(call, syscalls);
  const given = buffers.map((index) => call.args[index]!).filter((buffer) => buffer !== 0);
  if (written.length > given.length) throw new Unmodelled(`a call of ${call.name} that writes to other memory`);
  written.forEach((bytes, i) => put(call.trace, given[i]!, bytes));
  return Math.max(result, -1);
}

const FROM_LOG: Library = Object.fromEntries(
  [...SYSTEM_CALLS].map(([name, entry]) => [
    name,
    (call: Call) => wrap(call.point.instruction.type.bits, fromLog(call, entry)),
  ]),
);

export const INPUT: Library = {
  ...FROM_LOG,
  ...sameModel(
    "printf fprintf dprintf vprintf vfprintf puts fputs putchar putc fputc fwrite fflush perror rand random lrand48 " +
      "write pwrite pwrite64 send sendto open open64 close fsync unlink getenv secure_getenv sysconf clock " +
      "getpagesize get_nprocs isatty sched_getcpu _ZNSt6thread20hardware_concurrencyEv " +
      "__printf_chk __fprintf_chk __vprintf_chk __vfprintf_chk",
    loggedResult,
  ),
  ...sameModel("sleep usleep nanosleep clock_nanosleep", ({ logged }) => logged ?? 0),
  rand_r(call, state) {
    call.trace.store(state, 4, OPAQUE);
    return loggedResult(call);
  },
  getcwd(call, buffer, size) {
    // With no buffer the C library allocates one, of the longest path's size if none is given.
    const own = buffer === 0 ? allocate(call.trace, size === 0 ? MAX_PATH : size) : buffer;
    return fromLog({ ...call, args: [own] }, SYSTEM_CALLS.get("getcwd")!) < 0 ? 0 : own;
  },
  gethostname(call, buffer) {
    const [names] = takeInput(call, ["uname"]).written;
    put(call.trace, buffer, Buffer.concat([untilNul(names!.subarray(NODE_NAME_AT)), Buffer.of(0)]));
  },
};
