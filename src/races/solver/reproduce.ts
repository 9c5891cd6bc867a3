/**
 * Finds a schedule in which each thread takes its whole path, and the program ends as it did. It makes attempts of
 * growing effort, and replays each solution on the real program. If a replay fails, it corrects the assumption that was
 * most likely wrong (the order of the calls, or the site of the crash) and tries again.
 */
import { Attempt } from "./attempt.js";
import type { Solver } from "./constraints/solver.js";
import { Diverged } from "./replay/thread-runner.js";
import type { Finding, SolveContext } from "./context.js";
import { CallsOutOfOrder } from "./target.js";
import { LIBRARY } from "./library/index.js";
import { SymbolicExecution } from "./symbolic/execution.js";
import type { Crash, SolverInputs } from "./symbolic/setup.js";
import { Unmodelled } from "./values/terms.js";
import { CallOrder } from "./symbolic/call-order.js";

/** A solution may fail to replay because of something that has no model, and then most other solutions would too. */
const MAX_REPLAYS = 8;

export const RECORDED_RUN_REJECTED =
  "the constraints do not allow the run that was recorded, so the program does something that they lack";

/**
 * A check of the modelling. The recorded run did happen, under TSO, so the constraints must allow it. If they do not,
 * their having no solution proves nothing.
 */
export async function allowsRecordedRun(inputs: SolverInputs, solver: Solver, crash?: Crash): Promise<boolean> {
  for (let effort = 0; ; effort++) {
    const execution = new SymbolicExecution(inputs, LIBRARY, {
      kind: "reproduce",
      crash,
      callOrder: CallOrder.byTime(inputs.paths, "any"),
    });
    const conclusion = await new Attempt(execution, solver.forChecking(), effort).run();
    if (conclusion.kind !== "open" || conclusion.isFinal) return conclusion.kind === "found";
  }
}

export async function reproduce({ target, solver, notes }: SolveContext, path: string): Promise<Finding> {
  const { inputs, crash } = target;
  if (inputs.facts.end.kind === "other")
    throw new Unmodelled("a program that hangs or is killed; --method search takes those");
  let callOrder = CallOrder.byTime(inputs.paths, "began");
  for (let effort = 0, replays = 0; replays < MAX_REPLAYS;) {
    const execution = new SymbolicExecution(inputs, LIBRARY, { kind: "reproduce", crash, callOrder });
    notes.unknowns = execution.unknowns;
    const conclusion = await new Attempt(execution, solver, effort).run();
    if (conclusion.kind === "none") {
      if (solver.model === "sc" && replays === 0 && (await allowsRecordedRun(inputs, solver, crash))) return conclusion;
      if (replays === 0) notes.why = RECORDED_RUN_REJECTED;
      break;
    }
    if (conclusion.kind === "open") {
      notes.why = conclusion.why;
      if (conclusion.isFinal) break;
      effort++;
      continue;
    }
    try {
      return { ...conclusion, ...target.replay(conclusion.schedule, path, { isPrediction: false }) };
    } catch (error) {
      if (!(error instanceof Diverged || error instanceof CallsOutOfOrder)) throw error;
      notes.why = `a solution does not replay, as ${error.message}`;
      replays++;
      if (error instanceof CallsOutOfOrder) {
        callOrder = callOrder.byLog(error.events);
      } else if (crash && error.isAtEnd) {
        const crasher = execution.traces.find(({ id }) => id === crash.thread)!;
        crash.excluded.add(crasher.at(crasher.position)!.site.key);
      } else {
        // Two threads that print need not get the stream's lock in the order in which their calls began.
        const others = CallOrder.byTime(inputs.paths, "ended");
        if (others.key === callOrder.key && conclusion.isWhole) break;
        if (others.key === callOrder.key) effort++;
        callOrder = others;
      }
    }
  }
  return { kind: "open" };
}
