/**
 * Hints are the logged futex and sched_yield calls. They depend on contention, so no run has to repeat them. But they
 * show where a thread waited or woke another, and a run that follows them (follow-hints.ts) stays closer to the
 * recorded order.
 */
import { groupBy } from "../../support/collections.js";
import { Futex, futexCommand, isFutexWait, type Call } from "./calls.js";

/** Addresses are rounded down to this, since a condition variable alternates between two neighbouring words. */
const FUTEX_GRANULE = 8;
/** The value of a glibc mutex for which a thread waits. */
const CONTENDED = 2;

export interface Hint {
  /** A `return` is the end of a wait. A `lock` is a wait for a mutex. */
  kind: "wait" | "lock" | "return" | "wake" | "yield";
  thread: number;
  address: number;
  /** The index of the expected event that follows it in the log. */
  before: number;
  /** For a lock, the thread that next woke a waiter there, and so must have held the mutex. */
  holder?: number;
}

export function hintOf(call: Call): Pick<Hint, "kind" | "address"> | undefined {
  if (call.name !== "futex") return call.name === "sched_yield" ? { kind: "yield", address: 0 } : undefined;
  const address = call.words[0]! - (call.words[0]! % FUTEX_GRANULE);
  if (!isFutexWait(call)) return { kind: "wake", address };
  return { kind: futexCommand(call) === Futex.wait && call.words[2] === CONTENDED ? "lock" : "wait", address };
}

export class Hints {
  /** Indexes into `all`. */
  readonly byThread: Map<number, number[]>;

  constructor(readonly all: Hint[]) {
    this.byThread = groupBy(all.keys(), (index) => all[index]!.thread);
    const nextWaker = new Map<number, number>();
    for (const hint of all.toReversed()) {
      if (hint.kind === "wake") nextWaker.set(hint.address, hint.thread);
      if (hint.kind === "lock") hint.holder = nextWaker.get(hint.address);
    }
  }
}
