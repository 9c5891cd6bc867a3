/**
 * Gets a run past the place at which the greedy scheduler has stopped, by reordering the steps around it.
 *
 * Both methods undo each thread's last `depth` steps, and look for an order of those and the next `depth` that makes
 * progress: every thread gets at least as far as it was, and one that is unfinished gets further. If there is none, they
 * put the history back and try a greater depth.
 */
import { backtrack } from "./concrete/backtrack.js";
import { undoRecentSteps } from "./concrete/dependence.js";
import type { Entry } from "./concrete/machine.js";
import { countSteps, type Milestone, type PartialRun, type StepsByThread } from "./concrete/partial-run.js";
import type { Solver } from "./constraints/solver.js";
import { MAX_STEPS, problemFor, type Limits } from "./effort.js";
import type { Trace } from "./symbolic/step.js";

const BACKTRACKING = { depths: [8, 32, 128], steps: 100_000 };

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

  /** Tries orders on the machine. That is quick, but never delays a store. Returns whether it has made progress. */
  byBacktracking({ respectsTimes }: { respectsTimes: boolean }): boolean {
    const { machine, traces } = this.partial;
    for (const depth of BACKTRACKING.depths) {
      undoRecentSteps(machine, depth);
      const ends = new Map(traces.map((trace) => [trace, (this.positions.get(trace) ?? 0) + depth]));
      if (backtrack(machine, ends, () => this.hasProgressed(), BACKTRACKING.steps, respectsTimes)) return true;
      this.restore();
    }
    return false;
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
