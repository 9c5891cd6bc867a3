/**
 * The C library's allocator asks the system two things, once each: whether memory is overcommitted, and how many
 * processors there are. Whichever thread first needs the answer asks, and that depends on the schedule. So these calls
 * are left out of the expected events, and any thread that makes them gets the logged answers.
 */
import { crc32 } from "node:zlib";
import type { Call } from "./calls.js";

const O_CLOEXEC = 0x80000;
/** The hashes of the paths, as in the `inputHash` of an `openat`. */
const FILES = ["/proc/sys/vm/overcommit_memory", "/sys/devices/system/cpu/online"].map((path) => crc32(path));
/** No one else asks for room for 32,768 processors. */
const AFFINITY_SIZE = 4096;

/** Names the query that this call begins, if it begins one. */
export function allocatorQueryOf({ name, words }: Call, inputHash: number): string | undefined {
  if (name === "openat" && words[2] === O_CLOEXEC && FILES.includes(inputHash)) return `file ${inputHash}`;
  return name === "sched_getaffinity" && words[0] === 0 && words[1] === AFFINITY_SIZE ? name : undefined;
}

/** One call of a query, and where in the log's file its exit is. */
export interface QueryStep {
  name: string;
  offset: number;
  end: number;
}

export class AllocatorQueryFinder {
  /** By name, the calls of the first such query in the log. */
  readonly queries = new Map<string, QueryStep[]>();
  private readonly underWay = new Map<number, { query: string; steps: QueryStep[]; events: number[] }>();

  /**
   * Takes each finished call of the log, with the indexes of its entry and exit. If it completes a query, returns the
   * indexes of all the events of that query.
   */
  add(thread: number, call: Call, inputHash: number, result: number, step: QueryStep, events: number[]): number[] {
    const query = allocatorQueryOf(call, inputHash);
    const own = query ? { query, steps: [], events: [] } : this.underWay.get(thread);
    this.underWay.delete(thread);
    if (!own || (!query && call.name !== "read" && call.name !== "close")) return [];
    own.steps.push(step);
    own.events.push(...events);
    if (call.name === "read" || (call.name === "openat" && result >= 0)) {
      this.underWay.set(thread, own);
      return [];
    }
    if (!this.queries.has(own.query)) this.queries.set(own.query, own.steps);
    return own.events;
  }
}
