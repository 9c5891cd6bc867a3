/** Input comes from the node's log. Output changes nothing that a thread can read. */
import { wrap } from "../../bits.js";
import { OPAQUE, Unmodelled, isKnown, type Value } from "../../terms.js";
import { extreme } from "../computations.js";
import { alike, loggedResult, type Call, type Library } from "./call.js";
import { UNBOUNDED, fill, put } from "./memory.js";

/** Takes the thread's next call of that name from the log, with what the kernel wrote to `buffer`. */
function fromLog({ tape, point, name }: Call, syscall: string, buffer: Value = 0): Value {
  const { inputs } = tape.counts;
  const input = tape.model.ground.facts.inputOf(tape.id, syscall, inputs.get(syscall) ?? 0);
  if (!input) throw new Unmodelled(`a call of ${name} that the log does not have`);
  inputs.set(syscall, (inputs.get(syscall) ?? 0) + 1);
  if (input.bytes) put(tape, buffer, input.bytes);
  return wrap(point.instruction.type.bits, Math.max(input.result, -1));
}

/** The length of the text is known, and that none of its bytes is. */
function format(call: Call, buffer: Value, room: Value): Value {
  const { tape, point, name } = call;
  const result = loggedResult(call);
  if (room === 0) return result;
  const length = extreme(tape, "umin", 64, tape.resize(result, 32, 64), tape.compute("sub", 64, room, 1));
  tape.unknown(point, `the text from ${name}`, 8);
  fill(tape, buffer, OPAQUE, length);
  tape.store(tape.offset(buffer, length), 1, 0);
  return result;
}

export const INPUT: Library = {
  ...alike(
    "printf fprintf dprintf vprintf vfprintf puts fputs putchar putc fputc fwrite fflush perror rand random lrand48 " +
      "write pwrite pwrite64 send sendto open open64 close fsync unlink atoi atol getenv sysconf clock",
    loggedResult,
  ),
  ...alike("sleep usleep nanosleep", ({ logged }) => logged ?? 0),
  ...alike("strtol strtoul", (call, _, end) => {
    if (end !== 0) call.tape.store(end, 8, call.tape.unknown(call.point, `the end from ${call.name}`, 64));
    return loggedResult(call);
  }),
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
  ...alike("snprintf vsnprintf", (call, buffer, room) => format(call, buffer, isKnown(room) ? room : UNBOUNDED)),
  sprintf: (call, buffer) => format(call, buffer, UNBOUNDED),
};
