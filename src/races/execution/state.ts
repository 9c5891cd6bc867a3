/** The state of a run that is kept outside the replayed process. A checkpoint holds a copy of it. */
import { memo } from "../../support/collections.js";
import type { Segment } from "./plan.js";
import type { ExpectedEvents } from "./expected-events.js";
import type { QueryStep } from "./allocator-queries.js";
import type { HaltReport } from "./explorer.js";
import type { Heap } from "./mappings.js";
import type { Start } from "./schedule-writer.js";

export type Status =
  /** It could run, but the log does not have it begin, or return from its call, yet. */
  | { kind: "early" }
  | { kind: "ready" }
  /** On a futex. Once it is `woken`, the call returns when it next runs. */
  | { kind: "waiting" | "woken"; address: number; isTimed: boolean }
  /** At a call or a fault that has to wait for its turn in the log, or that the log ends before. */
  | { kind: "trapped"; halted: HaltReport }
  /** The entry of its call has been met, and the exit has not. */
  | { kind: "calling"; halted: HaltReport }
  /** It has diverged: it has done something other than its next expected event. */
  | { kind: "diverged"; halted: HaltReport; how?: string; isOtherSleep?: boolean };

export interface Thread extends Segment {
  /** Counts threads in the order of their creation, from 1. Reports show this. */
  number: number;
  status: Status;
  pc: number;
  /** The last of its events that it has met, or -1. */
  met: number;
  /** The run's `cursor` when the thread first ran in this segment, if it has run. */
  began: number | undefined;
  /** How often it has arrived at each pc in this segment. Only arrivals at marks are counted. */
  arrivals: Map<number, number>;
  /** The keys of the plan's points in this segment that it has passed. */
  passed: string[];
  /**
   * Set while it waits in a loop: the hash of its registers and stack when it last yielded, how often it has yielded,
   * how many microseconds of recorded time those rounds stand for, and whether more rounds are pointless.
   */
  spin: { state: number; rounds: number; cost: number; isStuck: boolean } | undefined;
  /** It has yielded in a loop, and no other thread has made progress since. */
  hasYielded: boolean;
  /** The index of the first futex hint that it has not yet passed. */
  nextHint: number;
  /**
   * Under the `hinted` policy, where its next run stops: before it unlocks this mutex (`hold`), before it unlocks any
   * (`release`), or on its return from that unlock (`return`).
   */
  goal?: { kind: "hold"; object: number } | { kind: "release" } | { kind: "return"; pc: number };
  /** The remaining calls of an allocator query that it has begun. */
  allocatorQuery?: QueryStep[];
  /** The address that the kernel clears when the thread exits. */
  tidAddress?: number;
  /** Its stack is at another address than when it was recorded. */
  hasMoved?: boolean;
}

export interface State {
  /** How many expected events have been met, which is the index of the next one. */
  cursor: number;
  threads: Map<number, Thread>;
  /** By thread id, the `number` of every thread so far, including those that have ended. */
  numbers: Map<number, number>;
  /** The preemptions that are in force, the latest last. */
  activePreemptions: { suspended: number; favoured: number }[];
  /** The next futex hint, and how many times a thread has been run for it. */
  hint: { index: number; runs: number };
  /** The process has called exec during the run, so addresses from its first program no longer hold. */
  hasExecuted?: boolean;
  heap: Heap;
  /** How many sleeps a relaxation has accepted with another duration. */
  otherSleeps: number;
}

export function addThread(state: State, thread: number, event: number, status: Status, pc: number): Thread {
  const segment = { thread, event, calls: 0, began: undefined, arrivals: new Map(), passed: [] };
  const added = {
    ...segment,
    number: memo(state.numbers, thread, () => state.numbers.size + 1),
    status,
    pc,
    met: -1,
    nextHint: 0,
    spin: undefined,
    hasYielded: false,
  };
  state.threads.set(thread, added);
  return added;
}

export function firstState(expectedEvents: ExpectedEvents, start: Start, heap: Heap): State {
  const state: State = {
    cursor: 0,
    threads: new Map(),
    numbers: new Map(),
    activePreemptions: [],
    hint: { index: 0, runs: 0 },
    otherSleeps: 0,
    heap,
  };
  if (start.slicesStarted > 0)
    addThread(state, start.thread, expectedEvents.firstOf(start.thread, 0), { kind: "ready" }, start.pc);
  return state;
}

export function copyState(state: State): State {
  const copy = (thread: Thread): Thread => ({
    ...thread,
    status: { ...thread.status },
    arrivals: new Map(thread.arrivals),
    passed: [...thread.passed],
    spin: thread.spin && { ...thread.spin },
  });
  const threads = new Map([...state.threads].map(([id, thread]) => [id, copy(thread)]));
  return { ...state, threads, numbers: new Map(state.numbers) };
}

export function beginSegment(thread: Thread, event: number, calls: number): void {
  Object.assign(thread, { event, calls, began: undefined, arrivals: new Map(), passed: [] });
}

/** Whether the segment has yet to begin, so that a change of the plan in it cannot have affected this state. */
export function liesAhead({ cursor, threads }: State, { thread, event, calls }: Segment): boolean {
  const own = threads.get(thread);
  if (!own) return event >= cursor;
  return (
    event > own.event ||
    (event === own.event && (calls > own.calls || (calls === own.calls && own.began === undefined)))
  );
}
