/** Describes syscalls, instructions and the reasons why a log stops, for messages to the user. */
import { constants } from "node:os";
import { syscallName } from "../agent/link.js";
import { errnoText } from "../support/errors.js";
import { signalName } from "../support/signals.js";
import { hex, plural } from "../support/text.js";
import { Cut, Instruction } from "../agent/abi/log.js";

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

const WHY_UNCAPTURED: Record<string, string> = {
  clone: "its flags ask for sharing that is neither a thread's nor a fork's",
  execve: "the program is set-user-id, is not for x86-64, cannot be read, or has no name",
  mmap: "it maps a device, or maps the same bytes both private and shared",
  mremap: "it moves code from a file, or maps anonymous memory a second time",
  splice: "it writes to a file that is mapped",
  unshare: "one thread of several asks for descriptors of its own",
  ioctl: "the request is unknown",
  futex: "the command is unknown, or parallel threads contend for a priority-inheriting mutex",
  fcntl: "the command is unknown",
  prctl: "the option is unknown",
};

/**
 * Why a log stops although its program went on. `cut` and `detail` are from the `LogHeader`, and `call` describes the
 * last call in the log, where that is known.
 */
export function describeCut(cut: number, detail: number, call?: string): string {
  if (cut === Cut.writeFailed && detail === constants.errno.ECONNREFUSED)
    return "its recorder was gone, or out of reach";
  if (cut === Cut.writeFailed && detail === constants.errno.EOVERFLOW)
    return "one call brought more data than an event holds: 4 GiB, or 380 MiB for parallel threads";
  if (cut === Cut.writeFailed) return `the log could not be written: ${errnoText(detail)}`;
  if (cut === Cut.unscheduled)
    return "its schedule has been found only this far, and `friday reconstruct` goes on from here";
  if (cut === Cut.sharerCut) return "a process that shares memory with it is no longer recorded";
  if (cut === Cut.traced) return "another process began to trace it";
  if (cut === Cut.tooManyMappings) return `the recorded processes have more than ${detail} shared mappings of files`;
  if (cut === Cut.stalled)
    return `a computation made no syscall for 10 s while ${detail ? signalName(detail) : "another thread"} was waiting`;
  const name = syscallName(detail);
  const why = WHY_UNCAPTURED[name];
  return `cannot capture the syscall ${call ?? name}${why ? `: ${why}` : ""}`;
}

export const describeOtherSleeps = (count: number): string =>
  `in its schedule, the duration of ${plural(count, "sleep")} is not as recorded, so some state differs from the run's.`;
