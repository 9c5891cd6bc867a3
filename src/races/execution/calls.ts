/** Which calls are emulated, and when a call counts as the logged one. */
import { readU64 } from "../../support/struct.js";

export interface Call {
  name: string;
  /** Its arguments. Values above 2^53 are rounded, but no such argument is ever looked at. */
  words: number[];
}

export const MAP_SHARED = 0x1;
export const MAP_FIXED = 0x10;
export const MAP_FIXED_NOREPLACE = 0x100000;
const MAP_ANONYMOUS = 0x20;

export const Futex = {
  wait: 0,
  wake: 1,
  requeue: 3,
  compareAndRequeue: 4,
  wakeAndOperate: 5,
  waitForBits: 9,
  wakeByBits: 10,
};
const FUTEX_COMMAND = 0x7f;

export const WORD = 8;
/** Stacks and mappings lie here, and no size or offset is that large. */
export const HIGH_ADDRESSES = { start: 2 ** 44, end: 2 ** 47 };
/** Pointer arguments that the syscall table does not list, with a bit for each argument. */
const MORE_POINTERS: Record<string, number> = { clone: 0b11110, set_tid_address: 1, set_robust_list: 1, execve: 0b110 };
const MAPPING_CALLS = new Set(["brk", "mmap", "munmap", "mprotect", "mremap", "madvise"]);

/** The argument that says how long a call may sleep, or that points to that. */
const DURATIONS: Record<string, number> = { nanosleep: 0, clock_nanosleep: 2, poll: 2, epoll_wait: 3, epoll_pwait: 3 };

export const argumentsOf = (bytes: Buffer): number[] =>
  Array.from({ length: bytes.length / WORD }, (_, i) => readU64(bytes, i * WORD));

export const futexCommand = ({ words }: Call): number => words[1]! & FUTEX_COMMAND;

export const isFutexWait = (call: Call): boolean =>
  call.name === "futex" && (futexCommand(call) === Futex.wait || futexCommand(call) === Futex.waitForBits);

export function isEmulated(call: Call): boolean {
  if (call.name === "futex")
    return Object.values(Futex).includes(futexCommand(call)) && futexCommand(call) !== Futex.wakeAndOperate;
  if (call.name === "mmap") return (call.words[3]! & MAP_ANONYMOUS) !== 0;
  return call.name === "sched_yield" || MAPPING_CALLS.has(call.name);
}

/**
 * Where memory is depends on which thread allocated first. So pointers may differ, and what they point to is compared
 * by hash instead. `pointers` has a bit for each pointer argument that the syscall table lists.
 */
export function sameArguments(name: string, logged: Buffer, actual: Buffer, pointers: number): boolean {
  pointers |= MORE_POINTERS[name] ?? 0;
  const isHigh = (word: number): boolean => word >= HIGH_ADDRESSES.start && word < HIGH_ADDRESSES.end;
  return argumentsOf(logged).every((was, i) => {
    if (logged.compare(actual, i * WORD, (i + 1) * WORD, i * WORD, (i + 1) * WORD) === 0) return true;
    const is = readU64(actual, i * WORD);
    return (pointers >> i) & 1 ? was !== 0 && is !== 0 : isHigh(was) && isHigh(is) && !MAPPING_CALLS.has(name);
  });
}

/** Whether a call differs from the logged one only in how long it may sleep. Its input hash covers only that. */
export function sameButForDuration(name: string, logged: Buffer, actual: Buffer, pointers: number): boolean {
  const duration = DURATIONS[name];
  if (duration === undefined) return false;
  const adjusted = Buffer.from(actual);
  logged.copy(adjusted, duration * WORD, duration * WORD, (duration + 1) * WORD);
  return sameArguments(name, logged, adjusted, pointers);
}
