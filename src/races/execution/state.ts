/** All that a run knows beside the process itself. A checkpoint keeps a copy of it. */
import { memo } from "../../support/collections.js";
import type { Stretch } from "./plan.js";
import type { ExpectedEvents } from "./expected-events.js";
import type { ErrandStep } from "./allocator-queries.js";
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
  /** It has done something other than what the log has next for it. */
  | { kind: "strayed"; halted: HaltReport; how?: string; isOtherSleep?: boolean };

export interface Thread extends Stretch {
  /** Its place in the order in which they were made, from 1. */
  number: number;
  status: Status;
  pc: number;
  /** The last of its events that it has met, or -1. */
  met: number;
  /** How many events had been met when it first ran in this stretch, if it has. */
  began: number | undefined;
  /** In this stretch, by pc, as far as there have been marks. */
  arrivals: Map<number, number>;
  /** The keys of the points in this stretch that it has passed. */
  passed: string[];
  /** The state in which it last gave way in a loop, and how many microseconds of recorded time such rounds stand for. */
  spin: { state: number; rounds: number; cost: number; isHopeless: boolean } | undefined;
  /** It has given way, and no other thread has got anywhere since. */
  rests: boolean;
  /** Its hints before this index are behind it. */
  nextHint: number;
  /** Where its next run is to stop: before it unlocks this mutex, before it unlocks any, or on its return from that. */
  goal?: { kind: "hold"; object: number } | { kind: "release" } | { kind: "return"; pc: number };
  /** The rest of an errand that it is on. */
  errand?: ErrandStep[];
  /** What its exit clears, and whether its stack is elsewhere than when it was recorded. */
  tidAddress?: number;
  hasMoved?: boolean;
}

export interface State {
  /** How many events have been met. */
  cursor: number;
  threads: Map<number, Thread>;
  /** The number of each thread that there has been, by its id. */
  numbers: Map<number, number>;
  /** The preemptions that are in force, the latest last. */
  holds: { held: number; favoured: number }[];
  /** The next hint, and how many runs it has had. */
  hint: { index: number; runs: number };
  hasExecuted?: boolean;
  heap: Heap;
  /** How many sleeps have been let pass with another duration. */
  otherSleeps: number;
}

export function addThread(state: State, thread: number, event: number, status: Status, pc: number): Thread {
  const stretch = { thread, event, calls: 0, began: undefined, arrivals: new Map(), passed: [] };
  const added = {
    ...stretch,
    number: memo(state.numbers, thread, () => state.numbers.size + 1),
    status,
    pc,
    met: -1,
    nextHint: 0,
    spin: undefined,
    rests: false,
  };
  state.threads.set(thread, added);
  return added;
}

export function firstState(expectedEvents: ExpectedEvents, start: Start, heap: Heap): State {
  const state: State = {
    cursor: 0,
    threads: new Map(),
    numbers: new Map(),
    holds: [],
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

export function beginStretch(thread: Thread, event: number, calls: number): void {
  Object.assign(thread, { event, calls, began: undefined, arrivals: new Map(), passed: [] });
}

/** Whether nothing that has happened so far can have depended on this stretch. */
export function liesAhead({ cursor, threads }: State, { thread, event, calls }: Stretch): boolean {
  const own = threads.get(thread);
  if (!own) return event >= cursor;
  return (
    event > own.event ||
    (event === own.event && (calls > own.calls || (calls === own.calls && own.began === undefined)))
  );
}
