/** The `hinted` scheduling policy: runs threads so that they wait and wake where the logged futex calls did. */
import { firstWhere } from "../../support/collections.js";
import type { Call } from "./calls.js";
import { hintOf, type Hints } from "./hints.js";
import type { State, Thread } from "./state.js";

/** A call is matched against this many of its thread's next hints, which allows for three waits and their returns. */
const HINTS_COMPARED = 6;
/** A hint is given up once threads have been run for it this often. */
const MAX_RUNS = 8;

/** If an emulated call is one of the thread's next hints, moves the thread past that hint. */
export function matchHint({ all, byThread }: Hints, state: State, thread: Thread, call: Call): void {
  const made = hintOf(call);
  const own = byThread.get(thread.thread) ?? [];
  const first = firstWhere(0, own.length, (i) => own[i]! >= Math.max(thread.nextHint, state.hint.index));
  const found = own.slice(first, first + HINTS_COMPARED).find((index) => {
    const { kind, address, before } = all[index]!;
    return kind === made?.kind && address === made.address && before <= thread.event;
  });
  if (found !== undefined) thread.nextHint = found + 1;
}

/** Drops the hints that lie before the last event met, which are left over while another policy applies. */
export function skipPastHints({ all }: Hints, state: State): void {
  let { index } = state.hint;
  while (index < all.length && all[index]!.before < state.cursor) index++;
  if (index > state.hint.index) state.hint = { index, runs: 0 };
}

/**
 * The thread to run for the hints that precede the next expected event, if any. It may be given a goal: before a thread
 * can wait for a mutex, for example, the holder has to run until it has that mutex.
 */
export function threadForHints({ all }: Hints, state: State, isFree: (thread: Thread) => boolean): Thread | undefined {
  for (;;) {
    const { index, runs } = state.hint;
    const hint = all[index];
    if (!hint || hint.before > state.cursor) return undefined;
    const thread = state.threads.get(hint.thread);
    const holder = state.threads.get(hint.holder ?? 0);
    state.hint = { index, runs: runs + 1 };
    if (thread && hint.kind === "yield") thread.hasYielded = false;
    if (thread && thread.nextHint <= index && runs < MAX_RUNS && isFree(thread)) {
      if (hint.kind === "return") {
        if (runs === 0 && thread.status.kind === "woken") {
          thread.goal = { kind: "release" };
          return thread;
        }
      } else if (runs === 0 && holder && holder !== thread && isFree(holder)) {
        holder.goal = { kind: "hold", object: hint.address };
        return holder;
      } else {
        return thread;
      }
    }
    state.hint = { index: index + 1, runs: 0 };
  }
}
