/**
 * One attempt to find a schedule, with a given effort.
 *
 * Symbolic execution has turned each thread's recorded path (the way that each of its branches went) into a list of
 * steps. A step is one access to shared memory or one library call, together with the conditions on the values read
 * that keep the thread on its path. A schedule is an interleaving of the steps in which all those conditions hold.
 *
 * z3 can find one, or prove that there is none, if it is given the whole run (whole-run.ts). But its time grows so fast
 * that this works only for a few hundred steps, and a run may have millions. So only a tiny run is solved whole at
 * once. Any other is built up from its start, on a simulated machine that can undo steps (concrete/partial-run.ts):
 * 1. A greedy scheduler performs steps with concrete values, guided by the timestamps in the paths
 *    (concrete/greedy.ts).
 * 2. Where it cannot go on, it has made a wrong choice earlier. A repair undoes each thread's last steps, and looks for
 *    an order that gets further (repair.ts). It does so by backtracking, or else by giving z3 a window, which is just
 *    the steps around that place. Then the greedy scheduler takes over again.
 *
 * This can find a schedule, but its failure proves nothing. So if it fails and the run is short enough, the run is
 * solved whole after all. If that leaves the question open too, the caller makes a new attempt with more effort, which
 * has higher limits (effort.ts).
 *
 * The goal is either to reproduce the recorded run, or a prediction: a run along the same paths that fails an assertion
 * which the recorded one passed. A `Trace` here is one thread's symbolic trace, its list of steps.
 */
import { isOn } from "../../support/fast-paths.js";
import { GreedyScheduler } from "./concrete/greedy.js";
import { PartialRun, countSteps } from "./concrete/partial-run.js";
import type { Solver } from "./constraints/solver.js";
import { MAX_STEPS, limitsAt, type Limits } from "./effort.js";
import { describeSite } from "./inputs/program.js";
import { Repair, type Progress } from "./repair.js";
import type { SymbolicExecution } from "./symbolic/execution.js";
import type { Trace } from "./symbolic/step.js";
import { solveWhole, type Conclusion } from "./whole-run.js";

/** A run of up to so many steps is solved whole at once. */
const TINY_RUN = 80;
/** The depth of a window is how many steps of each thread it goes back, and forward. Repairs begin with this one. */
const MIN_DEPTH = 8;
/** The depth of the window at the end of a run, and the greatest in a run that can be solved whole instead. */
const SMALL_DEPTH = 16;

export class Attempt {
  private readonly partial: PartialRun;
  private readonly limits: Limits;

  constructor(
    execution: SymbolicExecution,
    private readonly solver: Solver,
    effort: number,
  ) {
    this.partial = new PartialRun(execution);
    this.limits = limitsAt(effort);
  }

  async run(): Promise<Conclusion> {
    if (!isOn("WINDOW")) return this.solveWithoutWindows();
    const { partial, solver, limits } = this;
    // One step beyond the limit tells that the run is too long, without executing all of it.
    const steps = partial.stepsUpTo(() => limits.wholeSteps + 1);
    const count = countSteps(steps);
    if (count > limits.wholeSteps) return this.solveIncrementally(limits.windowDepth);

    const whole = count <= TINY_RUN ? await solveWhole(partial, steps, solver, limits) : undefined;
    if (whole && whole.kind !== "open") return whole;
    partial.restore([]);
    const incremental = await this.solveIncrementally(SMALL_DEPTH);
    if (incremental.kind === "found") return incremental;
    return whole ?? solveWhole(partial, steps, solver, limits);
  }

  /** With FRIDAY_WINDOW=0, z3 gets the whole run and all the time that there is. */
  private async solveWithoutWindows(): Promise<Conclusion> {
    const steps = this.partial.stepsUpTo(() => MAX_STEPS + 1);
    if (countSteps(steps) > MAX_STEPS)
      return { kind: "open", why: `the run has more than ${MAX_STEPS} steps`, isFinal: true };
    return solveWhole(this.partial, steps, this.solver, { ...this.limits, milliseconds: Infinity });
  }

  /** Alternates between the greedy scheduler and repairs, whose windows have a depth of up to `maxDepth`. */
  private async solveIncrementally(maxDepth: number): Promise<Conclusion> {
    const { partial, solver, limits } = this;
    let respectsTimes = true;
    for (;;) {
      const outcome = new GreedyScheduler(partial, { tail: limits.tail, respectsTimes }).run();
      const repair = new Repair(partial, solver, limits);
      if (outcome === "done") {
        // The report shows the steps that lead to the end, so z3 orders them once more, with the fewest context
        // switches.
        await repair.byWindows({ minDepth: SMALL_DEPTH, maxDepth: SMALL_DEPTH, respectsTimes: false });
        break;
      }
      const why = this.describeStop();
      const progress = await this.tryRepairs(repair, maxDepth);
      if (progress === "done") break;
      if (progress === "stuck" && outcome === "stuck") return { kind: "open", why, isFinal: maxDepth > MAX_STEPS };
      // The scheduler also stops if a thread is merely later than its timestamps say. If no repair helps, it lets that
      // pass.
      respectsTimes = progress === "further";
      partial.execution.inputs.checkTime();
    }
    return { kind: "found", schedule: partial.schedule.finish(), isWhole: false };
  }

  private async tryRepairs(repair: Repair, maxDepth: number): Promise<Progress> {
    // An order that agrees with the timestamps is closer to the recorded run, and so less likely to get stuck again.
    // That is no help to a prediction, which looks for a different run.
    const reproduces = this.partial.execution.goal.kind === "reproduce";
    if (reproduces) {
      if (repair.byBacktracking({ respectsTimes: true })) return "further";
      const progress = await repair.byWindows({ minDepth: MIN_DEPTH, maxDepth: maxDepth / 4, respectsTimes: true });
      if (progress !== "stuck") return progress;
    }
    if (repair.byBacktracking({ respectsTimes: false })) return "further";
    // This search costs most when it fails, as it would for most of the assertions that a prediction tries.
    if (reproduces && repair.byReorderingSynchronisation()) return "further";
    return repair.byWindows({ minDepth: MIN_DEPTH, maxDepth, respectsTimes: false });
  }

  /** Names the unfinished thread that, by the timestamps, should have gone on first. */
  private describeStop(): string {
    const unfinished = this.partial.unfinishedThreads();
    const deadlineOf = (trace: Trace): number => trace.at(trace.position)?.until ?? Infinity;
    const earliest = Math.min(...unfinished.map(deadlineOf));
    const trace = unfinished.findLast((each) => deadlineOf(each) === earliest)!;
    const step = trace.at(trace.position);
    return `thread ${trace.number} ${step ? `does not get past its step ${describeSite(step.site)}` : "does not crash"}`;
  }
}
