/**
 * The C library's allocator asks the system two things, once each: whether memory is overcommitted, and how many
 * processors there are. Whichever thread first needs the answer asks. So these calls are no part of the course, and any
 * thread that makes them gets the logged answers.
 */
import { crc32 } from "node:zlib";
import type { Call } from "./calls.js";

const O_CLOEXEC = 0x80000;
const FILES = ["/proc/sys/vm/overcommit_memory", "/sys/devices/system/cpu/online"].map((path) => crc32(path));
/** No one else asks for room for 32,768 processors. */
const AFFINITY_SIZE = 4096;

/** Names the errand that this call begins, if it begins one. */
export function errandOf({ name, words }: Call, inputHash: number): string | undefined {
  if (name === "openat" && words[2] === O_CLOEXEC && FILES.includes(inputHash)) return `file ${inputHash}`;
  return name === "sched_getaffinity" && words[0] === 0 && words[1] === AFFINITY_SIZE ? name : undefined;
}

/** A call, and where its exit is logged. */
export interface ErrandStep {
  name: string;
  offset: number;
  end: number;
}

export class ErrandFinder {
  /** The first of each. */
  readonly errands = new Map<string, ErrandStep[]>();
  private readonly underWay = new Map<number, { errand: string; steps: ErrandStep[]; events: number[] }>();

  /** Takes a finished call and the indexes of its two events. Gives all the events of an errand that it ends. */
  add(thread: number, call: Call, inputHash: number, result: number, step: ErrandStep, events: number[]): number[] {
    const errand = errandOf(call, inputHash);
    const own = errand ? { errand, steps: [], events: [] } : this.underWay.get(thread);
    this.underWay.delete(thread);
    if (!own || (!errand && call.name !== "read" && call.name !== "close")) return [];
    own.steps.push(step);
    own.events.push(...events);
    if (call.name === "read" || (call.name === "openat" && result >= 0)) return (this.underWay.set(thread, own), []);
    if (!this.errands.has(own.errand)) this.errands.set(own.errand, own.steps);
    return own.events;
  }
}
