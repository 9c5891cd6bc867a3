/** Puts what a log says into words. */
import { syscallName } from "../agent/link.js";
import { errnoText } from "../support/errors.js";
import { signalName } from "../support/signals.js";
import { hex } from "../support/text.js";
import { Cut, Instruction } from "./layout.js";

const SMALL = 65536n;

function describeArgument(word: bigint): string {
  const signed = BigInt.asIntN(word >> 32n === 0n ? 32 : 64, word);
  return signed > -SMALL && signed < SMALL ? String(signed) : hex(word);
}

/** `words` holds the arguments, 64 bits each. */
export function describeCall(number: number, words: Buffer): string {
  const values = Array.from({ length: words.length >> 3 }, (_, i) => words.readBigUInt64LE(i * 8));
  return `${syscallName(number)}(${values.map(describeArgument).join(", ")})`;
}

export const instructionName = (instruction: number): string =>
  Object.entries(Instruction).find(([, value]) => value === instruction)?.[0] ?? "unknown";

const NEW_TASK = "threads and child processes are not recorded";
const WHY_UNCAPTURED: Record<string, string> = {
  clone: NEW_TASK,
  fork: NEW_TASK,
  vfork: NEW_TASK,
  execve: "a change of program is not recorded",
  mmap: "it maps a device, or a file that another mapping can write to",
  ioctl: "the request is unknown",
  fcntl: "the command is unknown",
  prctl: "the option is unknown",
};

/** Why a log was cut. `call` is the last call in it, where that is known. */
export function describeCut(cut: number, detail: number, call?: string): string {
  if (cut === Cut.writeFailed) return `the log could not be written: ${errnoText(detail)}`;
  if (cut === Cut.heldSignal)
    return `${signalName(detail)} had to interrupt a computation that made no syscall for 10 s`;
  const name = syscallName(detail);
  const why = WHY_UNCAPTURED[name] ?? (/write|truncate|fallocate/.test(name) ? "it changes a mapped file" : undefined);
  return `cannot capture the syscall ${call ?? name}${why ? `: ${why}` : ""}`;
}
