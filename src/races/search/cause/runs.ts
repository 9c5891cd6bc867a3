/**
 * Repeats the end of a finished plan under observation. A run here is what one thread executes until it next halts.
 * The plan determines all runs, so what one repetition has learnt about a run holds in the next.
 */
import type { Explorer, ExploreOptions, HaltReport, TraceEntry } from "../../execution/explorer.js";
import { segmentKey, type Plan, type Segment } from "../../execution/plan.js";
import type { TrialRunner } from "../../execution/trial-runner.js";

const MAX_RUNS_PER_EVENT = 2 ** 26;

export interface Run extends Segment {
  /** The same in every repetition that sees all of its segment. */
  key: string;
  /** Greater for a later run, and the same in every repetition. */
  order: number;
  /** Its segment began before the observation, so neither `key` nor `arrivals` can be relied on. */
  isPartial: boolean;
  /** Where it begins, and the arrivals at marks in its segment until then. */
  pc: number;
  arrivals: ReadonlyMap<number, number>;
}

export interface RunEnd {
  halted: HaltReport;
  entries: TraceEntry[];
  overflowed: boolean;
  /** By pc, the arrivals at marks in this run. */
  arrivals: ReadonlyMap<number, number>;
}

export interface RunWatcher {
  before(run: Run, explorer: Explorer): ExploreOptions;
  after?(run: Run, end: RunEnd, explorer: Explorer): void;
}

export interface Repetition {
  trialRunner: TrialRunner;
  plan: Plan;
  deadline: number;
}

/** Observes from the event `from` on. Returns false if the time was up before the end. */
export function watchRuns({ trialRunner, plan, deadline }: Repetition, from: number, watcher: RunWatcher): boolean {
  const counts = new Map<string, number>();
  let cursor = from;
  let sinceEvent = 0;
  let run: Run;
  const { reached } = trialRunner.perform({
    plan,
    from,
    deadline,
    isFinal: true,
    observe: (all, explorer) => ({
      beforeRun: (state) => {
        const { thread, event, calls, pc, began } = state;
        const segment = segmentKey(state);
        const count = counts.get(segment) ?? 0;
        counts.set(segment, count + 1);
        const key = `${segment} ${count}`;
        const arrivals = new Map(state.arrivals);
        sinceEvent = all.cursor === cursor ? sinceEvent + 1 : 1;
        cursor = all.cursor;
        const order = cursor * MAX_RUNS_PER_EVENT + sinceEvent;
        run = { thread, event, calls, pc, key, order, isPartial: began! < from, arrivals };
        return watcher.before(run, explorer);
      },
      afterRun: (_, entries, { halted, arrivals }) =>
        watcher.after?.(run, { halted, entries, overflowed: halted.overflowed !== 0, arrivals }, explorer),
    }),
  });
  return reached === trialRunner.expectedEvents.length;
}
