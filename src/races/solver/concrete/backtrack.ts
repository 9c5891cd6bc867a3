/**
 * A depth-first search through the orders of some steps, on the machine. It keeps the running thread going for as long
 * as it can, and visits no state twice. Most wrong choices of the greedy scheduler are corrected this way in less time
 * than z3 takes to read a query. It never delays a store.
 */
import type { Step, Trace } from "../symbolic/step.js";
import { Kind } from "../values/terms.js";
import type { Machine } from "./machine.js";
import type { StepsByThread } from "./partial-run.js";
import { StateHasher } from "./state-hash.js";

const STEPS_PER_TIME_CHECK = 1 << 14;

export interface BacktrackOptions {
  /** How many steps it may try. */
  budget: number;
  /** No step may come before one that the timestamps show to be earlier. */
  respectsTimes: boolean;
  /**
   * Where a thread that could go on may be preempted. With `at synchronisation`, that is only before a step that can
   * block, such as a lock. That leaves far fewer states, and is enough for code that has no data race.
   */
  preempts: "anywhere" | "at synchronisation";
  /** Throws when the time is up. */
  checkTime(): void;
}

/** A state on the search's stack. */
interface State {
  hash: number;
  /** The index of the thread that made the last step. The threads are tried in a cycle that begins with it. */
  running: number;
  tried: number;
}

const canBlock = ({ terms }: Step): boolean => terms.some(({ kind }) => kind === Kind.wait);

/** Returns whether some order of `steps` reaches the goal. The machine is left there, or else as it was. */
export function backtrack(
  machine: Machine,
  steps: StepsByThread,
  isAtGoal: () => boolean,
  { budget, respectsTimes, preempts, checkTime }: BacktrackOptions,
): boolean {
  const traces = [...steps.keys()];
  const ends = traces.map((trace) => trace.position + steps.get(trace)!.length);
  const deadlineOf = (trace: Trace): number => trace.at(trace.position)?.until ?? Infinity;
  const isTooEarly = (step: Step): boolean => respectsTimes && traces.some((trace) => deadlineOf(trace) < step.time);
  const hasher = new StateHasher(steps);
  const seen = new Set<number>();
  const lastRunning = traces.findIndex((trace) => trace === machine.history.at(-1)?.step.trace);
  const stack: State[] = [{ hash: 0, running: Math.max(lastRunning, 0), tried: 0 }];
  if (isAtGoal()) return true;
  while (stack.length > 0) {
    const state = stack.at(-1)!;
    if (state.tried === traces.length || budget === 0) {
      stack.pop();
      if (stack.length > 0) machine.undo();
      continue;
    }
    const index = (state.running + state.tried) % traces.length;
    const trace = traces[index]!;
    state.tried++;
    budget--;
    if (budget % STEPS_PER_TIME_CHECK === 0) checkTime();
    const step = trace.position < ends[index]! ? trace.at(trace.position) : undefined;
    if (!step || isTooEarly(step) || machine.perform(step) !== "done") continue;
    const mustGoOn =
      preempts === "at synchronisation" && stack.length > 1 && index === state.running && !canBlock(step);
    if (mustGoOn) state.tried = traces.length;
    const hash = hasher.after(state.hash, machine.history.at(-1)!);
    if (seen.has(hash)) {
      machine.undo();
      continue;
    }
    if (isAtGoal()) return true;
    seen.add(hash);
    stack.push({ hash, running: index, tried: 0 });
  }
  return false;
}
