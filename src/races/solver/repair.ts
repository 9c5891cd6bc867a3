/**
 * Gets a run past the place at which the greedy scheduler has stopped, by reordering the steps around it.
 *
 * Each method undoes every thread's last `depth` steps, and looks for an order of those and the next `depth` that makes
 * progress: every thread gets at least as far as it was, and one that is unfinished gets further. If there is none, it
 * puts the history back and tries a greater depth.
 */
import { backtrack, type BacktrackOptions } from "./concrete/backtrack.js";
import { undoRecentSteps } from "./concrete/dependence.js";
import type { Entry } from "./concrete/machine.js";
import { countSteps, type Milestone, type PartialRun, type StepsByThread } from "./concrete/partial-run.js";
import type { Solver } from "./constraints/solver.js";
import { MAX_STEPS, problemFor, type Limits } from "./effort.js";
import type { Trace } from "./symbolic/step.js";

const NEAR = { depths: [8, 32, 128], budget: 100_000 };
const FAR_DEPTHS = [128, 512, MAX_STEPS];

/** The run is complete, or has got further, or is as it was. */
export type Progress = "done" | "further" | "stuck";

/** The position after the last required step that a thread has performed. It need not repeat the steps beyond that. */
function requiredPosition(trace: Trace): number {
  let { position } = trace;
  while (position > trace.first && !trace.at(position - 1)!.isRequired) position--;
  return position;
}

export class Repair {
  /** The history and the threads' positions at the place to repair. */
  private history: Entry[];
  private readonly positions: Map<Trace, number>;
  /** Progress means reaching all of `kept`, and one of `onward`. */
  private readonly kept: Milestone[];
  private readonly onward: Milestone[];

  constructor(
    private readonly partial: PartialRun,
    private readonly solver: Solver,
    private readonly limits: Limits,
  ) {
    this.onward = partial.unfinishedThreads().map((trace) => ({
      trace,
      position: trace.position + 1,
      crashes: partial.mustCrash(trace) && !trace.at(trace.position)?.isRequired,
    }));
    this.kept = partial.traces.map((trace) => ({ trace, position: requiredPosition(trace) }));
    this.positions = new Map(partial.traces.map((trace) => [trace, trace.position]));
    this.history = [...partial.machine.history];
  }

  /** Tries the orders of the nearby steps on the machine. Returns whether it has made progress. */
  byBacktracking({ respectsTimes }: { respectsTimes: boolean }): boolean {
    return this.search(NEAR.depths, { budget: NEAR.budget, respectsTimes, preempts: "anywhere" });
  }

  /**
   * Where timestamps are sparse, the wrong choice may lie much further back. Say one thread has taken the items from a
   * queue that another took in the recorded run, and so has run to its end too early. Nothing goes wrong until it is
   * needed for the failure, and then all the steps in between have to be reordered, which is too many for z3. So this
   * search goes back as far as the history does, and in return switches threads only where they synchronise.
   */
  byReorderingSynchronisation(): boolean {
    const budget = this.limits.searchSteps;
    return this.search(FAR_DEPTHS, { budget, respectsTimes: false, preempts: "at synchronisation" });
  }

  /** Has z3 order windows of doubling depth. A window that includes the ends of all threads must complete the run. */
  async byWindows(options: { minDepth: number; maxDepth: number; respectsTimes: boolean }): Promise<Progress> {
    const { partial, solver, limits, kept, onward } = this;
    const { minDepth, maxDepth, respectsTimes } = options;
    for (let depth = minDepth; depth <= maxDepth; depth *= 2) {
      const steps = this.openWindow(depth);
      if (countSteps(steps) > MAX_STEPS) {
        this.restore();
        break;
      }
      const final = partial.finalMilestones(steps);
      const milestones = final ? { all: final } : { all: kept, any: onward };
      const problem = problemFor(partial, limits, { steps, respectsTimes, ...milestones });
      const verdict = await solver.solve(problem, limits.milliseconds, { isFinal: final !== undefined });
      if (verdict.kind === "found" && final && partial.complete(verdict.moves)) return "done";
      if (verdict.kind === "found" && !final && partial.advance(verdict.moves)) return "further";
      this.restore();
      if (verdict.kind === "timeout") break;
    }
    return "stuck";
  }

  private search(depths: number[], settings: Omit<BacktrackOptions, "checkTime">): boolean {
    const { machine, execution } = this.partial;
    const options = { ...settings, checkTime: execution.inputs.checkTime };
    let previousCount = -1;
    for (const depth of depths) {
      const steps = this.openWindow(depth);
      const count = countSteps(steps);
      // A window that has not grown would only be searched again.
      if (count > previousCount && backtrack(machine, steps, () => this.hasProgressed(), options)) return true;
      previousCount = count;
      this.restore();
    }
    return false;
  }

  /** Undoes the recent steps, and returns the steps that are then to be ordered. */
  private openWindow(depth: number): StepsByThread {
    undoRecentSteps(this.partial.machine, depth);
    return this.partial.stepsUpTo((trace) => (this.positions.get(trace) ?? 0) + depth);
  }

  private hasProgressed(): boolean {
    const isReached = ({ trace, position, crashes }: Milestone): boolean =>
      crashes ? !this.partial.isUnfinished(trace) : trace.position >= position;
    return this.kept.every(isReached) && this.onward.some(isReached);
  }

  private restore(): void {
    const { partial } = this;
    partial.restore(this.history);
    // Steps that are performed again get new entries. With those, the next restore can skip what has not changed.
    this.history = [...partial.machine.history];
  }
}
