/**
 * What the logged futex calls suggest. They are never required of a run, but one that follows them stays closer to the
 * recorded order: it has a thread wait, or wake another, at the point of the log where it did.
 */
import { firstWhere, groupBy } from "../../support/collections.js";
import { Futex, futexCommand, isFutexWait, type Call } from "./calls.js";
import type { State, Thread } from "./state.js";

/** A condition variable changes between two neighbouring words. */
const FUTEX_GRANULE = 8;
/** What glibc's mutex holds while it is waited for. */
const CONTENDED = 2;
const MAX_SKIPPED = 3;
const MAX_RUNS = 8;

export interface Hint {
  /** A `return` is the end of a wait. A `lock` is a wait for a mutex. */
  kind: "wait" | "lock" | "return" | "wake" | "yield";
  thread: number;
  address: number;
  /** The event of the course that comes next. */
  before: number;
  /** For a lock, the thread that gave it up next. */
  holder?: number;
}

export function hintOf(call: Call): Pick<Hint, "kind" | "address"> | undefined {
  if (call.name !== "futex") return call.name === "sched_yield" ? { kind: "yield", address: 0 } : undefined;
  const address = call.words[0]! - (call.words[0]! % FUTEX_GRANULE);
  if (!isFutexWait(call)) return { kind: "wake", address };
  return { kind: futexCommand(call) === Futex.wait && call.words[2] === CONTENDED ? "lock" : "wait", address };
}

export class Hints {
  private readonly byThread: Map<number, number[]>;

  constructor(private readonly all: Hint[]) {
    this.byThread = groupBy(all.keys(), (index) => all[index]!.thread);
    const nextWaker = new Map<number, number>();
    for (const hint of all.toReversed()) {
      if (hint.kind === "wake") nextWaker.set(hint.address, hint.thread);
      if (hint.kind === "lock") hint.holder = nextWaker.get(hint.address);
    }
  }

  /** The thread has made this emulated call, which may be one of its next hints. */
  note(state: State, thread: Thread, call: Call): void {
    const made = hintOf(call);
    const own = this.byThread.get(thread.thread) ?? [];
    const first = firstWhere(0, own.length, (i) => own[i]! >= Math.max(thread.nextHint, state.hint.index));
    const found = own.slice(first, first + 2 * MAX_SKIPPED).find((index) => {
      const { kind, address, before } = this.all[index]!;
      return kind === made?.kind && address === made.address && before <= thread.event;
    });
    if (found !== undefined) thread.nextHint = found + 1;
  }

  /** Passes over those that come before the cursor, for a run that does not follow them. */
  skip(state: State): void {
    let { index } = state.hint;
    while (index < this.all.length && this.all[index]!.before < state.cursor) index++;
    if (index > state.hint.index) state.hint = { index, runs: 0 };
  }

  /** The thread that is to run for the hints before the cursor's event, if any. It may be given a goal. */
  next(state: State, isFree: (thread: Thread) => boolean): Thread | undefined {
    for (let hint; (hint = this.all[state.hint.index]) && hint.before <= state.cursor;) {
      const { index, runs } = state.hint;
      const thread = state.threads.get(hint.thread);
      const holder = state.threads.get(hint.holder ?? 0);
      state.hint = { index, runs: runs + 1 };
      if (thread && hint.kind === "yield") thread.rests = false;
      if (thread && thread.nextHint <= index && runs < MAX_RUNS && isFree(thread)) {
        if (hint.kind === "return") {
          if (runs === 0 && thread.status.kind === "woken") return Object.assign(thread, { goal: { kind: "release" } });
        } else if (runs === 0 && holder && holder !== thread && isFree(holder)) {
          return Object.assign(holder, { goal: { kind: "hold", object: hint.address } });
        } else {
          return thread;
        }
      }
      state.hint = { index: index + 1, runs: 0 };
    }
    return undefined;
  }
}
