/** Finds a schedule in which each thread takes its whole path, and the program ends as it did. */
import { Attempt } from "./attempt.js";
import type { Solver } from "./constraints/solver.js";
import { Astray } from "./replay/thread-runner.js";
import type { Finding, Workshop } from "./solution.js";
import { OutOfTurn } from "./target.js";
import { Model, type Crash, type Ground } from "./symbolic/execution.js";
import { Unmodelled } from "./values/terms.js";
import { Turns } from "./symbolic/call-order.js";

/** A solution that does not replay may owe that to what is not modelled, and then so would most others. */
const MAX_REPLAYS = 8;

export const DENIAL =
  "the constraints do not allow the run that was recorded, so the program does something that they lack";

/** That has happened, under TSO. So no schedule is said not to exist unless the constraints allow that one. */
export async function allowsRecordedRun(ground: Ground, solver: Solver, crash?: Crash): Promise<boolean> {
  for (let effort = 0; ; effort++) {
    const model = new Model(ground, { kind: "reproduce", crash, turns: Turns.byTime(ground.paths, "any") });
    const conclusion = await new Attempt(model, solver.forChecking(), effort).run();
    if (conclusion.kind !== "open" || conclusion.isFinal) return conclusion.kind === "found";
  }
}

export async function reproduce({ subject, solver, notes }: Workshop, path: string): Promise<Finding> {
  const { ground, crash } = subject;
  if (ground.facts.end.kind === "other")
    throw new Unmodelled("a program that hangs or is killed; --method search takes those");
  let turns = Turns.byTime(ground.paths, "began");
  for (let effort = 0, replays = 0; replays < MAX_REPLAYS;) {
    const model = new Model(ground, { kind: "reproduce", crash, turns });
    notes.unknowns = model.unknowns;
    const conclusion = await new Attempt(model, solver, effort).run();
    if (conclusion.kind === "none") {
      if (solver.model === "sc" && replays === 0 && (await allowsRecordedRun(ground, solver, crash))) return conclusion;
      if (replays === 0) notes.why = DENIAL;
      break;
    }
    if (conclusion.kind === "open") {
      notes.why = conclusion.why;
      if (conclusion.isFinal) break;
      effort++;
      continue;
    }
    try {
      return { ...conclusion, ...subject.perform(conclusion.schedule, path, false) };
    } catch (error) {
      if (!(error instanceof Astray || error instanceof OutOfTurn)) throw error;
      notes.why = `a solution does not replay, as ${error.message}`;
      replays++;
      if (error instanceof OutOfTurn) {
        turns = turns.byLog(error.events);
      } else if (crash && error.isAtEnd) {
        const crasher = model.tapes.find(({ id }) => id === crash.thread)!;
        crash.excluded.add(crasher.at(crasher.position)!.site.key);
      } else {
        // Two threads that wait for the lock of a stream need not get it in the order in which they came.
        const others = Turns.byTime(ground.paths, "ended");
        if (others.key === turns.key && conclusion.isWhole) break;
        if (others.key === turns.key) effort++;
        turns = others;
      }
    }
  }
  return { kind: "open" };
}
