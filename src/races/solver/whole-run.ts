/** Has z3 order all steps of a short run in one query. This is the only way to show that no schedule exists. */
import { isOn } from "../../support/fast-paths.js";
import type { PartialRun, StepsByThread } from "./concrete/partial-run.js";
import type { Schedule } from "./concrete/schedule.js";
import type { Problem } from "./constraints/problem.js";
import type { Solver } from "./constraints/solver.js";
import { problemFor, type Limits } from "./effort.js";
import { describeSite } from "./inputs/program.js";
import type { Operator } from "./values/bits.js";
import { Kind } from "./values/terms.js";

/** Beyond this effort, unrolling the loops of library functions further is given up. */
const MAX_UNROLLING_EFFORT = 4;

export type Conclusion =
  | { kind: "found"; schedule: Schedule; isWhole: boolean }
  /** It is proved that no schedule exists. */
  | { kind: "none" }
  /** Undecided. If that `isFinal`, more effort would change nothing. */
  | { kind: "open"; why: string; isFinal: boolean };

/** `steps` are all the steps of the run. Whatever the machine has performed is undone first. */
export async function solveWhole(
  partial: PartialRun,
  steps: StepsByThread,
  solver: Solver,
  limits: Limits,
): Promise<Conclusion> {
  const { execution } = partial;
  const { statistics } = solver;
  const { milliseconds } = limits;
  partial.restore([]);
  const task = { steps, all: partial.finalMilestones(steps)! };

  // The order on each core is that of the recorded run. Another run, or one under another memory model, need not keep
  // it.
  const usesCores = isOn("REDUCE") && execution.goal.kind === "reproduce" && solver.model !== "pso";
  let problem = problemFor(partial, limits, { ...task, usesCores });
  statistics.coreEdges = Math.max(statistics.coreEdges, problem.coreEdges);
  let verdict = await solver.solve(problem, milliseconds);
  if (verdict.kind === "none" && problem.coreEdges > 0) {
    statistics.coresDropped++;
    problem = problemFor(partial, limits, task);
    verdict = await solver.solve(problem, milliseconds);
  }
  // Freed memory is assumed to hold one fixed value. A proof must not rest on that.
  if (verdict.kind === "none" && problem.window.frees) {
    verdict = await solver.solve(problemFor(partial, limits, { ...task, freedMemoryIsUnknown: true }), milliseconds);
    if (verdict.kind === "found")
      return { kind: "open", why: "it depends on what is in memory that has been freed", isFinal: true };
  }
  if (verdict.kind === "timeout")
    return { kind: "open", why: "the solver has not answered in time", isFinal: milliseconds === Infinity };

  noteOpenArithmetic(problem, execution.unknowns);
  if (verdict.kind === "found")
    return partial.complete(verdict.moves)
      ? { kind: "found", schedule: partial.schedule.finish(), isWhole: true }
      : { kind: "open", why: "what z3 finds rests on values that are not modelled", isFinal: true };
  const caveat = [...execution.caveats, ...problem.caveats].at(0);
  if (!caveat) return { kind: "none" };
  return { kind: "open", why: caveat, isFinal: execution.caveats.size > 0 || limits.effort > MAX_UNROLLING_EFFORT };
}

function noteOpenArithmetic({ window }: Problem, unknowns: Set<string>): void {
  for (const { terms, original } of window.steps)
    if (terms.some(({ kind, detail }) => kind === Kind.computed && (detail as Operator).name.startsWith("@")))
      unknowns.add(`arithmetic that is not on integers ${describeSite(original.site)}`);
}
